import dataclasses

import numpy as np

from simsweep.core.fields import FIELDS, FIT_DIMENSIONS, RESERVED_NAMES
from simsweep.core.result import Result, Status


def test_the_status_is_written_last_and_is_pending_until_then():
    assert list(FIELDS)[-1] == "status"
    assert FIELDS["status"].fill == Status.PENDING


def test_every_field_is_indexed_by_fit_and_its_type_holds_its_fill_value():
    for field in FIELDS.values():
        assert field.dimensions[:3] == FIT_DIMENSIONS
        np.testing.assert_equal(np.array(field.fill, field.dtype).item(), field.fill)


def test_a_fields_attribute_is_one_of_a_results():
    attributes = {field.attribute for field in FIELDS.values()} - {None}
    assert attributes <= {field.name for field in dataclasses.fields(Result)}


def test_the_reserved_names_are_the_released_ones_since_a_spec_may_use_any_other():
    assert sorted(RESERVED_NAMES) == [
        *("estimate", "estimator", "fit_status", "fits", "interval_lower", "interval_upper", "mcse"),
        *("measure", "message", "model", "on_bound", "parameter", "planned", "precision_met", "replication"),
        *("replications", "reported", "scenario", "scenario_record", "seconds", "status", "std_error"),
        *("truth", "value"),
    ]
