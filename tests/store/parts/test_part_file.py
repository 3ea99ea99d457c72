from pathlib import Path

import pytest

from simsweep import InputError
from simsweep.store.parts.file import (
    PartAppender,
    PartProgress,
    PartReader,
    PartRecord,
    RecordKind,
    part_progress,
)

PATH = Path("one.part")
FIRST = [
    PartRecord(RecordKind.SCENARIOS, b"s"),
    PartRecord(RecordKind.MANIFEST, b"m"),
    PartRecord(RecordKind.FITS, b"first"),
]
MORE = [PartRecord(RecordKind.MANIFEST, b"newer"), PartRecord(RecordKind.FITS, b"second")]


def after(done):
    return PartProgress(1, 2, done, 2, done == 2)


def begun():
    file = PartAppender(PATH)
    file.begin(FIRST, after(1))
    return file


def content():
    with PartReader(PATH) as part:
        return part.progress, part.last(RecordKind.MANIFEST), list(part.records())


def test_a_save_that_is_cut_off_at_any_byte_leaves_the_part_as_it_was():
    file, before = begun(), PATH.read_bytes()
    file.append(MORE, after(2))
    assert content() == (after(2), b"newer", FIRST + MORE)
    added = PATH.read_bytes()[len(before) :]
    for size in range(len(added) + 1):
        PATH.write_bytes(before + added[:size])
        assert content() == (after(1), b"m", FIRST)


def test_any_changed_byte_and_any_lost_end_is_noticed(monkeypatch):
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    begun().append(MORE, after(2))
    whole = PATH.read_bytes()
    for k in range(len(whole)):
        PATH.write_bytes(whole[:k] + bytes([whole[k] ^ 0x10]) + whole[k + 1 :])
        with pytest.raises(InputError, match="damaged"):
            part_progress(PATH, thorough=True)
        PATH.write_bytes(whole[:k])
        with pytest.raises(InputError, match="damaged"):
            part_progress(PATH)


def test_of_two_runs_on_one_file_the_later_goes_on_and_the_earlier_stops():
    earlier, later = begun(), begun()
    with pytest.raises(OSError, match="taken the part over"):
        earlier.append([PartRecord(RecordKind.FITS, b"lost")], after(2))
    later.append(MORE, after(2))
    assert content() == (after(2), b"newer", FIRST + MORE)
    assert [path.name for path in Path().iterdir()] == ["one.part"]
