"""The life of one store: what a user or a disk may do to it, and what its table must then show."""

import os
import re
import shutil
import tempfile
from contextlib import ExitStack, chdir
from dataclasses import replace
from pathlib import Path
from unittest import mock

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from reference import compare, figures, files, loop
from reference.compare import hear
from reference.recipes import Estimator, Recipe, copy_functions

import simsweep

STORE = "store.zarr"
QUIETLY = {"workers": 1, "progress": False, "keep_going": True}
FIELDS = ("estimate", "std_error", "interval", "p_value")
MISHAPS = ("exception", "unconverged", "nan estimate", "nan interval", "absent label")
FIRST = Recipe(
    (Estimator(("mu", "group"), FIELDS, MISHAPS),),
    kinds=("fixed", "drawn"),
    scores=("loss",),
    replications=20,
)
# Between them, these use every field that the estimators return.
MEASURES = ["bias", "model_se", "coverage", "rejection_rate", "failure_rate", "loss"]
EDITS_OF_FITS = ("estimator", "model", "rare branch", "data file", "environment")
EDITS = (*EDITS_OF_FITS, "score", "truth", "harmless", "comment")
DAMAGED, UNCONFIRMED, UNFINISHED = "damaged", "earlier code", "pending|not been computed|no finished fit"
ALARMS = f"{DAMAGED}|{UNFINISHED}|{UNCONFIRMED}|out of date"


class StoreLife(RuleBasedStateMachine):
    """A study and its store. A warning excuses a table only while its cause lasts."""

    def __init__(self):
        super().__init__()
        self.cleanup = ExitStack()
        self.cleanup.enter_context(chdir(tempfile.mkdtemp(dir=".")))
        self.cleanup.enter_context(mock.patch.dict(os.environ))
        copy_functions()
        self.recipe, self.edits = FIRST, dict.fromkeys(EDITS, 0)
        self.finished_edits = dict(self.edits)  # as they were at the last run that ended well
        self.possible = []  # the reference's fits then, and at each killed run since
        self.copies = []  # the store's files after each run that ended well
        self.killed = None  # or whether that was after an edit
        self.damaged = None  # or the name of the spoiled file
        self.edited = self.slow = False
        self.run()

    def teardown(self):
        self.cleanup.close()

    def reference_fits(self):
        return loop.run(self.recipe, simsweep.Study(**self.recipe.spec()))

    def fits_may_be_stale(self):
        edited = any(self.edits[place] != self.finished_edits[place] for place in EDITS_OF_FITS)
        return edited or self.killed == "after an edit"

    def expect_the_present_study(self, returned, said):
        assert returned is not None, said
        assert self.damaged or not re.search(DAMAGED, said), said
        if self.slow and self.edited and UNCONFIRMED in hear(compare.simsweep_table, STORE, MEASURES)[1]:
            returned, said = hear(simsweep.run, self.recipe.spec(), STORE, **QUIETLY, redo="all")
            assert returned is not None, said
        self.possible, self.finished_edits = [self.reference_fits()], dict(self.edits)
        self.copies.append(files.read_files(STORE))
        self.edited, self.killed, self.damaged = False, None, None

    @precondition(lambda self: not self.slow)
    @rule()
    def slow_down(self):
        """From now on, fits count as too slow to be all computed again. A footnote may then say so."""
        self.slow = True
        for limit in ("full_comparison._MAX_STORED_SECONDS", "prompted_sample._MAX_FIRST_ROUND_SECONDS"):
            self.cleanup.enter_context(mock.patch(f"simsweep.workflows.checks.{limit}", 0))

    @rule(place=st.sampled_from(EDITS), number=st.integers(0, 2))
    def edit(self, place, number):
        """Numbers repeat, so an edit may also undo an earlier one."""
        self.edits[place], self.edited = number, True
        source = Path("plain.py")
        if place == "data file":
            Path("offset.txt").write_text(f"{number}\n")
        elif place == "environment":
            os.environ["MADE_UP_SHIFT"] = str(number)
        elif place == "comment":
            source.write_text(f"# {number}\n{source.read_text()}")
        else:
            text, count = re.subn(rf"\d(?=\)?  # edit: {place})", str(number), source.read_text())
            assert count == 1
            source.write_text(text)

    @rule(what=st.sampled_from(["replications", "scenarios", "singly", "together", "vectorized"]))
    def extend(self, what):
        old = self.recipe
        if what == "replications":
            self.recipe = replace(old, replications=old.replications + 5)
        elif what == "scenarios":
            self.recipe = replace(old, mus=(*old.mus, len(old.mus)))
        else:
            new = Estimator(("mu", "beta"), FIELDS[:2], ("exception", "ragged"), what, (0.5, 1))
            self.recipe = replace(old, estimators=(*old.estimators, new))

    @rule(remedy=st.sampled_from([{"on_change": "recompute"}, {"redo": "all"}]))
    def run(self, remedy=None):
        """A run may stop only for a cause, and must then name a remedy that works."""
        returned, said = hear(simsweep.run, self.recipe.spec(), STORE, **QUIETLY)
        if returned is None and self.damaged and re.search(DAMAGED, said):
            self.start_again()
            returned, said = hear(simsweep.run, self.recipe.spec(), STORE, **QUIETLY)
        if returned is None:
            assert self.fits_may_be_stale() and "recompute" in said, said
            self.table_is_right_or_warns()
            returned, said = hear(simsweep.run, self.recipe.spec(), STORE, **QUIETLY, **remedy)
        self.expect_the_present_study(returned, said)

    def start_again(self):
        """Only a store that has lost its own description is beyond a run's repair."""
        assert self.damaged.endswith("zarr.json"), self.damaged
        shutil.rmtree(STORE)

    def expect_an_unfinished_run(self):
        self.killed = "after an edit" if self.fits_may_be_stale() else "without an edit"
        self.possible.append(self.reference_fits())

    @precondition(lambda self: not self.damaged)
    @rule(moment=st.integers(0, 99))
    def imitate_a_kill(self, moment):
        with files.states_between_writes(STORE) as states:
            returned, said = hear(simsweep.run, self.recipe.spec(), STORE, **QUIETLY, redo="all")
        assert returned is not None, said
        files.write_files(STORE, states[len(states) * moment // 100])
        self.expect_an_unfinished_run()

    @precondition(lambda self: not self.damaged)
    @rule(write=st.integers(1, 30))
    def kill(self, write):
        self.extend("replications")
        if files.run_and_kill(self.recipe.spec(), STORE, write):
            self.expect_an_unfinished_run()
        else:
            self.expect_the_present_study(True, "")

    @precondition(lambda self: not self.damaged and not self.killed)
    @rule(
        how=st.sampled_from(["delete", "truncate", "older"]),
        which=st.integers(0, 999),
        only=st.sampled_from(["/c/0/0", ""]),
    )
    def damage(self, how, which, only=""):
        """Spoil one of the files that have `only` in their names."""
        now = files.read_files(STORE)
        spoiled = {
            "delete": [(name, None) for name in now],
            "truncate": [(name, content[: len(content) // 2]) for name, content in now.items()],
            "older": [
                (name, old[name])
                for old in self.copies
                for name in now
                if old.get(name, now[name]) != now[name]
            ],
        }[how]
        if spoiled := [(name, content) for name, content in spoiled if only in name]:
            self.damaged, content = spoiled[which % len(spoiled)]
            Path(STORE, self.damaged).unlink()
            if content is not None:
                Path(STORE, self.damaged).write_bytes(content)

    @precondition(lambda self: not self.killed)
    @rule()
    def merge_a_good_copy(self):
        files.write_files("copy.zarr", self.copies[-1])
        returned, said = hear(simsweep.merge, STORE, "copy.zarr", progress=False)
        if returned is None and self.damaged and re.search(DAMAGED, said):
            self.start_again()
            returned, said = hear(simsweep.merge, STORE, "copy.zarr", progress=False)
        assert returned is not None, said
        self.damaged = None

    @precondition(lambda self: not self.damaged and not self.killed)
    @rule(skip=st.booleans())
    def merge_parts(self, skip):
        """Parts that were computed after an edit may be refused, but must never mix with the old fits."""
        folder = tempfile.mkdtemp(dir=".")
        options = QUIETLY | ({"skip": STORE} if skip else {})
        for k in (1, 2):
            returned, said = hear(
                simsweep.run, self.recipe.spec(), f"{folder}/{k}.part", part=(k, 2), **options
            )
            if returned is None:
                break
        else:
            returned, said = hear(simsweep.merge, STORE, folder, progress=False)
        if returned is not None or self.edits == self.finished_edits:
            self.expect_the_present_study(returned, said)

    @invariant()
    def table_is_right_or_warns(self):
        table, said = hear(compare.simsweep_table, STORE, MEASURES)
        if self.damaged and re.search(DAMAGED, said):
            return
        if self.killed and re.search(UNFINISHED, said):
            if table is None:
                return
            expected = [expected_table(only_finished(fits, simsweep.open(STORE))) for fits in self.possible]
            # A few fits need not show which parameters an estimator has, or that their labels vary.
            settled = "parameter in ('mu', '') and measure != 'failure_rate'"
            table, expected = table.query(settled), [one.query(settled) for one in expected]
        else:
            assert table is not None and not re.search(ALARMS, said), said
            expected = [expected_table(fits) for fits in self.possible]
        wrong = [compare.differences(table, one) for one in expected]
        assert any(one.empty for one in wrong), f"{self.damaged}\n{said}\n{wrong[-1].to_string(max_rows=20)}"


def only_finished(fits, results):
    """The reference's fits, but pending wherever the store says so."""
    status = results["status"].to_dataframe().reset_index()
    finished = fits.fits.merge(status.loc[status.status > 0, loop.FIT].assign(done=True), "left").done.notna()
    rows = fits.fits.assign(status=fits.fits.status.where(finished, "pending"))
    return loop.Fits(rows, fits.elements.merge(rows.loc[finished, loop.FIT]))


def expected_table(fits):
    table, _ = figures.tables(*fits, reference=fits.fits.estimator[0], names=MEASURES)
    return table[table.measure.isin(MEASURES)]
