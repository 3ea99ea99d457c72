"""The built-in models. Each is one file with a generator of data and the family that estimators fit."""

from simsweep.timeseries.models import ar1, arfima, garch, poisson_ar, stochastic_volatility
from simsweep.timeseries.models.family import Model

MODELS: dict[str, Model] = {
    module.MODEL.family.name: module.MODEL
    for module in (ar1, arfima, garch, poisson_ar, stochastic_volatility)
}
