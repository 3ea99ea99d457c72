import shutil
import sys
import zipfile
from pathlib import Path

import pytest

RECORDED = Path(__file__).parent / "recorded_1_1"


@pytest.fixture
def unpack(tmp_path, monkeypatch):
    """Copy the inputs of release 1.1.0 into the test's folder. `unpack(NAME)` adds what it wrote."""
    shutil.copytree(RECORDED / "inputs", tmp_path, dirs_exist_ok=True)
    monkeypatch.syspath_prepend(tmp_path)
    modules = [path.stem for path in tmp_path.glob("*.py")]

    def forget_modules():
        for name in modules:
            sys.modules.pop(name, None)

    def extract(name):
        with zipfile.ZipFile(RECORDED / f"{name}.zip") as archive:
            archive.extractall(tmp_path)

    forget_modules()
    yield extract
    forget_modules()
