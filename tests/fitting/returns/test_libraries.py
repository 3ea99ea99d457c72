"""Fitted models and test results, read as the real packages give them."""

from collections import namedtuple
from dataclasses import dataclass
from itertools import compress
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simsweep.core.result import Result, Status
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.libraries import as_result
from simsweep.fitting.returns.reader import read_fit

rng = np.random.default_rng(1)
X, Y = rng.normal(size=(2, 40))
GROUP = np.arange(40) // 4
DATA = pd.DataFrame({"x": X, "y": 3 * (Y + rng.normal(size=10)[GROUP]), "b": 1 * (Y > 0), "g": GROUP})
DATA["time"] = np.exp(Y)


def table(returned):
    row = read_fit(returned)
    return pd.DataFrame(row.values, row.parameters)


def wald(frame, level):
    """The interval that a table makes from the stored standard error and degrees of freedom."""
    half = stats.t.ppf((1 + level) / 2, frame.get("degrees_of_freedom", np.inf)) * frame["std_error"]
    return np.transpose([frame["estimate"] - half, frame["estimate"] + half])


@pytest.fixture(scope="module")
def sm():
    return pytest.importorskip("statsmodels.api")


MODELS = {
    "ols": lambda sm: sm.formula.ols("y ~ x", DATA).fit(),
    "hc3": lambda sm: sm.formula.ols("y ~ x", DATA).fit(cov_type="HC3"),
    "clustered": lambda sm: sm.formula.ols("y ~ x", DATA).fit(
        cov_type="cluster", cov_kwds={"groups": GROUP}, use_t=True
    ),
    "unwrapped": lambda sm: sm.formula.ols("y ~ x", DATA).fit().get_robustcov_results(),
    "glm": lambda sm: sm.formula.glm("b ~ x", DATA, family=sm.families.Binomial()).fit(),
    "logit": lambda sm: sm.formula.logit("b ~ x", DATA).fit(disp=0),
    "gee": lambda sm: sm.formula.gee("y ~ x", "g", DATA).fit(),
    "robust": lambda sm: sm.formula.rlm("y ~ x", DATA).fit(),
    "quantile": lambda sm: sm.formula.quantreg("y ~ x", DATA).fit(),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_statsmodels_fit_gives_its_own_intervals_at_any_level(sm, name):
    fit = MODELS[name](sm)
    frame = table(fit)
    assert (list(frame.index), as_result(fit).fitted) == (["Intercept", "x"], fit)
    assert_allclose(frame["p_value"], fit.pvalues)
    for level in (0.8, 0.95):
        assert_allclose(wald(frame, level), fit.conf_int(1 - level))


def test_statsmodels_fits_of_arrays_have_the_names_of_their_summary(sm):
    assert read_fit(sm.OLS(Y, sm.add_constant(X)).fit()).parameters == ("const", "x1")
    assert read_fit(sm.tsa.ARIMA(Y, order=(1, 0, 0)).fit()).parameters == ("const", "ar.L1", "sigma2")
    assert list(table(sm.OLS(Y, X).fit_regularized())) == ["estimate"]
    assert table(sm.MNLogit(GROUP % 3, sm.add_constant(X)).fit(disp=0)).shape == (4, 3)


def test_the_variance_of_a_mixed_model_is_on_the_scale_of_the_data(sm):
    fit = sm.formula.mixedlm("y ~ x", DATA, groups="g").fit()
    assert_allclose(table(fit)["estimate"], [*fit.fe_params, fit.cov_re.iloc[0, 0]])


@pytest.mark.filterwarnings("ignore")
def test_statsmodels_convergence_contrasts_and_a_model_that_was_not_fitted(sm):
    assert read_fit(sm.formula.logit("b ~ x", DATA).fit(disp=0, maxiter=1)).status == Status.NOT_CONVERGED
    assert read_fit(sm.tsa.ARIMA(Y, order=(2, 0, 1)).fit(method_kwargs={"maxiter": 1})).status == 2
    fit = MODELS["ols"](sm)
    frame = table({"slope": fit.t_test("x = 0"), "joint": fit.f_test("x = 0, Intercept = 0")})
    assert_allclose(frame.loc["slope"], table(fit).loc["x"])
    assert frame.loc["joint", "p_value"] == fit.f_test("x = 0, Intercept = 0").pvalue
    assert table(fit.t_test("x = 0")).loc["statistic", "p_value"] == pytest.approx(fit.pvalues["x"])
    with pytest.raises(MalformedError, match=r"what .fit\(\) gives"):
        read_fit(sm.OLS(Y, X))


def test_lifelines_models_and_tests():
    lifelines = pytest.importorskip("lifelines")
    data = DATA[["x", "time"]]
    for fit, names in [
        (lifelines.CoxPHFitter().fit(data, "time"), {"x"}),
        (
            lifelines.WeibullAFTFitter().fit(data, "time"),
            {"lambda_:x", "lambda_:Intercept", "rho_:Intercept"},
        ),
        (lifelines.WeibullFitter().fit(data["time"]), {"lambda_", "rho_"}),
    ]:
        frame = table(fit)
        assert set(frame.index) == names
        assert_allclose(wald(frame, 0.95), fit.summary[["coef lower 95%", "coef upper 95%"]])
        assert_allclose(frame["p_value"], fit.summary["p"])
    test = lifelines.statistics.logrank_test(np.exp(X), np.exp(Y))
    assert table(test).loc["statistic", "p_value"] == test.p_value
    for unusable in (lifelines.CoxPHFitter(), lifelines.KaplanMeierFitter().fit(data["time"])):
        with pytest.raises(MalformedError, match="no fitted coefficients"):
            read_fit(unusable)


@pytest.mark.parametrize(
    "test",
    [
        stats.ttest_ind(X, Y),
        stats.mannwhitneyu(X, Y),
        stats.ks_2samp(X, Y),
        stats.pearsonr(X, Y),
        stats.spearmanr(X, Y),
        stats.chi2_contingency([[10, 5], [4, 12]]),
        stats.binomtest(3, 10),
        stats.cramervonmises(X, "norm"),
    ],
    ids=lambda test: type(test).__name__,
)
def test_every_scipy_test_has_its_p_value_under_one_name(test):
    assert tuple(table(test).loc["statistic", ["estimate", "p_value"]]) == (test.statistic, test.pvalue)
    assert table({"mine": test, "other": 1})["p_value"].dropna().to_dict() == {"mine": test.pvalue}


def test_scipy_tests_give_their_estimate_and_interval():
    welch = stats.ttest_ind(X, Y, equal_var=False)
    frame = table({"difference": welch}).loc[["difference"]]
    assert_allclose(frame["estimate"], X.mean() - Y.mean())
    assert_allclose(wald(frame, 0.9)[0], welch.confidence_interval(0.9))
    assert_allclose(table(stats.ttest_1samp(X, 5)).loc["estimate", "estimate"], X.mean())
    assert table(stats.linregress(X, Y)).loc["slope", "degrees_of_freedom"] == 38
    for test in (stats.pearsonr(X, Y), stats.ttest_rel(X, Y, alternative="less")):
        stored = table(test).loc["estimate", ["interval_lower", "interval_upper", "interval_level"]]
        assert_allclose(stored, [*test.confidence_interval(), 0.95])


def test_scipy_results_keep_the_parameters_that_the_release_gave_them():
    assert read_fit(stats.wilcoxon(X)).parameters == ("statistic", "pvalue")
    line = stats.linregress(X, Y)
    assert table(line)["estimate"].to_dict() == line._asdict()
    test = stats.ttest_ind(X, Y)
    assert list(table({"t": test}).loc[["t[0]", "t[1]"], "estimate"]) == [test.statistic, test.pvalue]


@dataclass
class TtestResult:
    """A user's own class, with a name that SciPy has too."""

    test_statistic: float
    p_value: float


@pytest.mark.parametrize(
    "test",
    [
        TtestResult(2.0, 0.04),
        SimpleNamespace(statistic=2.0, pvalue=0.04, method="exact"),
        namedtuple("Test", "statistic pval method")(2.0, 0.04, "exact"),
    ],
)
def test_a_test_is_known_by_what_it_has(test):
    assert tuple(table(test).loc["statistic", ["estimate", "p_value"]]) == (2.0, 0.04)
    for returned in ({"mine": test}, Result(p_value={"mine": test})):
        assert table(returned)["p_value"].to_dict() == {"mine": 0.04}


def test_a_series_or_a_named_tuple_of_estimates_is_no_test():
    for returned in (
        pd.Series({"statistic": 2.0, "pvalue": 0.04}),
        namedtuple("Mine", "mu pvalue")(2.0, 0.04),
    ):
        assert list(table(returned)) == ["estimate"]


def test_the_tests_of_statsmodels_give_only_a_p_value_in_a_dictionary(sm):
    for test in (sm.stats.test_proportions_2indep(9, 30, 15, 30), sm.stats.mcnemar([[20, 10], [5, 25]])):
        assert table({"mine": test}).to_dict() == {"p_value": {"mine": test.pvalue}}
        assert tuple(table(test).loc["statistic"]) == (test.statistic, test.pvalue)


def test_a_model_in_a_dictionary_is_a_labelled_vector(sm):
    fit = MODELS["ols"](sm)
    returned = {"ols": fit, "r2": fit.rsquared}
    assert read_fit(returned).labels == read_fit({"ols": fit.params}).labels
    assert_allclose(table(returned).loc[["ols[0]", "ols[1]"]], table(fit))


def on_bound(returned):
    row = read_fit(returned)
    assert row.values["bound_reported"]
    return list(compress(row.parameters, row.values.get("on_bound", ())))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_variance_is_on_its_bound_in_any_unit(sm, unit):
    # With most of each group's mean taken out, the groups differ by less than chance would have it.
    flat = Y - DATA.assign(y=Y).groupby("g").y.transform("mean") * 0.8
    data = DATA.assign(y=unit * DATA.y, flat=unit * flat, x=unit * X)
    assert on_bound(sm.formula.mixedlm("y ~ 1", data, groups="g").fit()) == []
    fit = sm.formula.mixedlm("flat ~ 1", data, groups="g").fit(method="nm")
    assert (on_bound(fit), on_bound({"fit": fit})) == (["g Var"], ["fit[1]"])
    for column, expected in [("y", []), ("flat", ["v Var"])]:
        model = sm.formula.mixedlm(f"{column} ~ 1", data, groups="g", vc_formula={"v": "1"})
        assert on_bound(model.fit(method="nm")) == expected
    assert "bound_reported" not in read_fit(MODELS["ols"](sm)).values


@pytest.mark.filterwarnings("ignore")
def test_a_correlation_of_one_and_a_level_that_does_not_move_are_on_their_bounds(sm):
    effect = 3 * np.random.default_rng(3).normal(size=10)[GROUP]
    data = DATA.assign(x=np.tile([-1.0, -1, 1, 1], 10), noise=np.tile([-1.0, 1, -1, 1], 10))
    data["y"] = effect * (1 + data.x / 2) + data.noise
    fit = sm.formula.mixedlm("y ~ x", data, groups="g", re_formula="x").fit(method="nm", maxiter=2000)
    assert on_bound(fit) == ["g x x Cov"]
    assert on_bound(sm.tsa.UnobservedComponents(data.noise.values, "llevel").fit(disp=0)) == ["sigma2.level"]
