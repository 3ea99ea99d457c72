"""ecf_cv: the simulated chf is corrected by control variates, and the weight is divided by t'Γt."""

import numpy as np
from numpy.typing import ArrayLike

from simsweep.core.result import Result
from simsweep.timeseries.estimators.ecf.objectives import QuadratureRule
from simsweep.timeseries.estimators.ecf.problem import EcfProblem
from simsweep.timeseries.estimators.ecf.std_errors import ecf_result
from simsweep.timeseries.estimators.options import EcfCvOptions
from simsweep.timeseries.models.family import Family


def fit(data: ArrayLike, rng: np.random.Generator, family: Family, options: EcfCvOptions) -> Result:
    """Minimise ∫ |φ_n(t) - φ(t, θ)|² w(t) / t'Γt dt over θ.

    φ_n is the data's empirical characteristic function (chf), w the weight, and Γ the sample covariance
    matrix of a block. φ is `control_variates_chf` of the simulated blocks where t'Γt is below the threshold
    (the paper's k), and their `empirical_chf` elsewhere.
    """
    problem = EcfProblem(data, rng, family, options)
    rule = QuadratureRule(problem, options.threshold)
    return ecf_result(problem, rule.match_simulated(), rule)
