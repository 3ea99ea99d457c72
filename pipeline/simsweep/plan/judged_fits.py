"""The fits by which a target precision is judged, with their labelled vectors lined up as in a table."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from simsweep.analysis.measures.sample import FieldReader
from simsweep.analysis.reading.elements import match_elements
from simsweep.analysis.reading.slabs import FitSlab
from simsweep.core.arrays import Array
from simsweep.core.fields import FIELDS, PARAMETER_DIMENSIONS
from simsweep.store.manifest import Manifest


class JudgedFits(NamedTuple):
    """One estimator's fits in some scenarios."""

    read: FieldReader
    parameters: Sequence[str]
    #: (scenario, parameter).
    truth: Array


def matched_by_label(fits: JudgedFits, manifest: Manifest, rows: slice, named: Collection[str]) -> JudgedFits:
    """Return the fits of these rows of the manifest, with the elements of their vectors matched by label.

    They stay as they are stored if a name in ``named``, such as beta[0], asks for an element by its position.
    """
    if not manifest.label_sets or fits.read("element_labels") is None:
        return fits
    by_parameter = [name for name, field in FIELDS.items() if field.dimensions == PARAMETER_DIMENSIONS]
    variables = {
        name: (FIELDS[name].dimensions, values[:, None])
        for name in ("status", "element_labels", *by_parameter)
        if (values := fits.read(name)) is not None
    }
    records = [record.as_text() for record in manifest.scenarios[rows]]
    variables |= {
        "truth": (("scenario", "parameter"), fits.truth),
        "scenario_record": (("scenario",), np.array(records, dtype=object)),
        "label_set_record": (("label_set",), np.array(list(manifest.label_sets.values()), dtype=object)),
    }
    coordinates = {
        "parameter": np.array(fits.parameters, dtype=object),
        "label_set": list(manifest.label_sets),
    }
    matched = match_elements(xr.Dataset(variables, coordinates))
    parameters = matched["parameter"].values.tolist()
    if not set(fits.parameters).intersection(named) <= set(parameters):
        return fits
    slab = FitSlab(matched, slice(None), slice(None))
    return JudgedFits(
        lambda name: slab.read(name) if name in by_parameter else fits.read(name),
        parameters,
        matched["truth"].transpose("scenario", "parameter").values,
    )
