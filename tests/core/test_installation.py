import numpy as np

from simsweep import __version__
from simsweep.core import installation


def test_the_build_id_follows_the_sources_but_not_line_ends_or_shipped_studies(tmp_path, monkeypatch):
    def build_id_after(name, content):
        (tmp_path / name).write_bytes(content)
        return installation.build_id.__wrapped__()

    monkeypatch.setattr(installation, "PACKAGE_FOLDER", tmp_path)
    (tmp_path / "studies").mkdir()
    first = build_id_after("a.py", b"x = 1\n")
    assert first.startswith(f"{__version__}+")
    assert build_id_after("a.py", b"x = 1\r\n") == build_id_after("studies/b.py", b"y = 1") == first
    assert build_id_after("a.py", b"x = 2\n") != first


def test_a_package_that_is_not_installed_has_an_unknown_version():
    assert installation.version_of("numpy") == np.__version__
    assert installation.version_of("no-such-package") == "unknown"


def test_shipped_studies_are_found_in_a_checkout_and_in_an_installed_package(tmp_path, monkeypatch):
    assert list(installation.shipped_studies().glob("*.yaml"))
    monkeypatch.setattr(installation, "PACKAGE_FOLDER", tmp_path)
    (tmp_path / "studies").mkdir()
    assert installation.shipped_studies() == tmp_path / "studies"
