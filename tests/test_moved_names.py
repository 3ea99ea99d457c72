"""A pickle that names one of an earlier release's modules finds today's object."""

import pickle
import pkgutil
import subprocess
import sys

import pytest

from simsweep._moved_names import MOVED_NAMES
from simsweep.study.spec import resolve
from support import STUDIES, write


def pickle_of(module, name):
    return f"csimsweep.{module}\n{name}\n.".encode()


@pytest.mark.parametrize(
    ("module", "name"), [(m, name) for m, names in MOVED_NAMES.items() for name in names]
)
def test_each_moved_name_is_found(module, name):
    present = pkgutil.resolve_name(f"simsweep.{MOVED_NAMES[module][name]}")
    assert pickle.loads(pickle_of(module, name)) is present


def test_a_copy_of_the_study_table4_from_release_1_1_still_loads():
    text = (STUDIES / "table4.py").read_text("utf-8")
    write("table4.py", released := text.replace("simsweep.timeseries.", "simsweep."))
    assert released != text
    spec = write("study.yaml", (STUDIES / "table4_causes.yaml").read_text("utf-8"))
    assert resolve(spec).estimators


def test_a_moved_name_is_found_before_simsweep_has_been_imported():
    program = f"import pickle; print(pickle.loads({pickle_of('models.block_model', 'BlockModel')}).__name__)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "BlockModel"


def test_a_name_that_never_existed_is_not_found():
    with pytest.raises(AttributeError):
        pickle.loads(pickle_of("series.outcome", "Fat"))
