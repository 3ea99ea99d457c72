"""Tell whether a series looks like a random walk."""

import numpy as np

from simsweep.core.arrays import Array

#: Dickey and Fuller's 1% critical values in large samples, by whether the regression has a trend.
_CRITICAL_VALUES = {False: -3.43, True: -3.96}


def may_have_unit_root(x: Array, trend: bool) -> bool:
    """Whether the Dickey-Fuller test fails to reject a unit root, in a series that is persistent.

    The regression is x_t - x_{t-1} = b x_{t-1} + a + c t + error, where the term in t needs ``trend``. The
    answer is yes if b / se(b) is above the critical value and b > -0.35. The regression has no lagged
    differences, because with them the test loses its power against long memory.
    """
    x = (x - x.mean()) / x.std()
    columns = [x[:-1], np.ones(x.size - 1)]
    if trend:
        columns.append(np.linspace(-1, 1, x.size - 1))
    design = np.column_stack(columns)
    slopes = np.linalg.lstsq(design, np.diff(x), rcond=None)[0]
    residuals = np.diff(x) - design @ slopes
    variance = (
        residuals @ residuals / (len(design) - design.shape[1]) * np.linalg.pinv(design.T @ design)[0, 0]
    )
    # A short series can reject nothing, which is no reason to warn unless it is persistent as well.
    return bool(slopes[0] > max(_CRITICAL_VALUES[trend] * np.sqrt(variance), -0.35) - 1e-12)
