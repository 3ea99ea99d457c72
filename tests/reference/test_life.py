"""Whatever happens to a store, its table is the reference's, or says why not."""

import pytest
from hypothesis.stateful import run_state_machine_as_test
from reference.effort import examples
from reference.life import EDITS, StoreLife

RECOMPUTE, REDO = {"on_change": "recompute"}, {"redo": "all"}


def live(*steps):
    """Take these steps, each a rule's name and its arguments, and check the table after each."""
    life = StoreLife()
    try:
        for name, *arguments in steps:
            getattr(life, name)(*arguments)
            life.table_is_right_or_warns()
    finally:
        life.teardown()


def test_an_edit_of_a_rare_branch_and_a_lost_file():
    live(
        ("edit", "rare branch", 1),
        ("run", RECOMPUTE),
        ("damage", "delete", 0, "replication_truth/c"),
        ("run",),
    )


@pytest.mark.slow
def test_each_kind_of_edit():
    live(*(step for place in EDITS for step in [("edit", place, 1), ("run", REDO)]))


@pytest.mark.slow
def test_an_edit_of_a_rare_branch_where_fits_are_slow():
    live(("slow_down",), ("edit", "rare branch", 1), ("run", RECOMPUTE))


@pytest.mark.slow
def test_kills_parts_and_an_older_file():
    live(
        *[("kill", 12), ("run",)],
        *[("extend", "together"), ("imitate_a_kill", 70), ("run",)],
        *[("extend", "scenarios"), ("merge_parts", True)],
        *[("damage", "older", 0, "estimate/c"), ("merge_a_good_copy",)],
    )


@pytest.mark.slow
def test_many_lives():
    run_state_machine_as_test(StoreLife, settings=examples(4, slow=True, stateful_step_count=10))
