import numpy as np

from tests.analysis.made import fits, values

TWO = np.array([[[0.4, 0.6], [0.3, 0.9]]])


def test_an_own_measure_keeps_its_defaults_and_gets_the_truth_where_it_asks():
    measures = {f"below {a}": (lambda estimates, a=a: np.mean(estimates < a)) for a in (0.1, 0.5)}
    measures |= {
        "any names": lambda x, t: t,
        "by keyword": lambda x, scale=2, *, truth: scale * truth,
        "with a default": lambda x, truth=0: truth,
        "errors": lambda x, std_errors: std_errors.mean(),
        "median": np.median,
    }
    found = values(fits(truth=7, estimate=TWO[:, :1], std_error=3), measures, "measure")
    assert list(found.values()) == [0, 0.5, 7, 14, 7, 3, 0.5]
    assert list(values(fits(estimate=TWO[:, :1]), [lambda x: 1, lambda x: 2], "measure").values()) == [1, 2]
