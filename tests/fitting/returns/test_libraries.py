"""Fitted models and test results, read as the real packages give them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simsweep.core.result import Status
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
