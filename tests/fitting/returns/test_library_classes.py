"""Every results class of statsmodels and lifelines is read rightly, or is listed here with a reason.

A class that a new version adds fails the first test until it has a place in one of the tables.
"""

import re
import warnings
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from simsweep.core.result import Result, Status
from simsweep.fitting.calling.incidents import Incidents
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.reader import read_fit

pytestmark = pytest.mark.slow

N = 120
rng = np.random.default_rng(5)
x, z, noise = rng.normal(size=(3, N))
X, GROUP = np.column_stack([np.ones(N), x]), np.arange(N) // 6
y = x + noise + rng.normal(size=20)[GROUP]
binary, level = 1 * (y > 0), np.digitize(y, [-0.7, 0.7])
counts = rng.negative_binomial(3, 3 / (3 + np.exp(1 + x / 2)))
inflated = counts * (rng.random(N) < 0.7)
positive, time = counts > 0, rng.exponential(size=N) * np.exp(-x / 2)
series = np.convolve(rng.normal(size=N + 9), 0.6 ** np.arange(10), "valid")
switching = noise + 4 * (np.arange(N) // 20 % 2)
several = np.column_stack([series + z, series + x, series + noise])
FRAME = pd.DataFrame({"x": x, "y": y, "g": GROUP, "time": time})
SURVIVAL = FRAME[["x", "time"]]
TABLE = np.array([[20, 10], [5, 25]])


class Lazy:
    """A package whose submodules are imported when they are named, as in sm.stats.oneway.anova_oneway."""

    def __init__(self, name):
        self._name = name

    def __getattr__(self, name):
        if name.startswith(
            ("__", "_pytest", "pytest", "_fixture")
        ):  # pytest looks at every object of a test module
            raise AttributeError(name)
        module = pytest.importorskip(self._name)
        if hasattr(module, "__path__") and find_spec(f"{self._name}.{name}"):
            return Lazy(f"{self._name}.{name}")
        if not hasattr(module, name):
            pytest.skip(f"this version has no {self._name}.{name}")
        return getattr(module, name)


sm, ll = Lazy("statsmodels"), Lazy("lifelines")
api, discrete, stats, tsa = sm.api, sm.discrete, sm.stats, sm.tsa


def stopped(make, *, method="fit", **options):
    """A model whose search is allowed one step, or enough."""
    return lambda stop: getattr(make(), method)(maxiter=1 if stop else 500, **options)


def quiet(make, **options):
    return stopped(make, disp=0, **options)


def penalised(make):
    return quiet(make, method="fit_regularized", alpha=0.1)


def arima_by_innovations(stop):
    options = {"minimize_kwargs": {"options": {"maxiter": 1 if stop else 200}}}
    return api.tsa.ARIMA(series, order=(1, 0, 1)).fit(method="innovations_mle", method_kwargs=options)


def arima_by_gls(stop):
    options = {"max_iter": 1 if stop else 50}
    return api.tsa.ARIMA(series, x, order=(1, 0, 0)).fit(method="yule_walker", gls=True, gls_kwargs=options)


def bayes_glm():
    return api.BinomialBayesMixedGLM.from_formula("b ~ x", {"g": "0 + C(g)"}, FRAME.assign(b=binary))


def process(stop):
    model = sm.regression.process_regression.ProcessMLE(
        y[:36], X[:36], X[:36, :1], X[:36, :1], None, np.arange(36.0) % 6, GROUP[:36]
    )
    return model.fit(method=["bfgs"], maxiter=1 if stop else 200)


def generic(stop):
    return sm.miscmodels.count.PoissonGMLE(counts, X).fit(method="bfgs", maxiter=1 if stop else 200, disp=0)


def holt_winters(stop):
    options = {"options": {"maxiter": 1 if stop else 500}}
    model = api.tsa.ExponentialSmoothing(series, initialization_method="estimated")
    return model.fit(method="L-BFGS-B", minimize_kwargs=options, use_brute=False)


def ols():
    return api.OLS(y, X).fit()


def poisson():
    return api.Poisson(counts, X).fit(disp=0)


def var():
    return api.tsa.VAR(several).fit(1)


#: Fits that say when they have not converged. Each takes whether to stop the search early. A key is the class
#: of the result, and then any variant.
SEARCHES = {
    "LogitResults": quiet(lambda: api.Logit(binary, X)),
    "ProbitResults": quiet(lambda: api.Probit(binary, X)),
    "MultinomialResults": quiet(lambda: api.MNLogit(level, X)),
    "PoissonResults": quiet(lambda: api.Poisson(counts, X)),
    "NegativeBinomialResults": quiet(lambda: api.NegativeBinomial(counts, X)),
    "NegativeBinomialPResults": quiet(lambda: api.NegativeBinomialP(counts, X)),
    "GeneralizedPoissonResults": quiet(lambda: api.GeneralizedPoisson(counts, X)),
    "ZeroInflatedPoissonResults": quiet(lambda: api.ZeroInflatedPoisson(inflated, X)),
    "ZeroInflatedGeneralizedPoissonResults": quiet(lambda: api.ZeroInflatedGeneralizedPoisson(inflated, X)),
    "ZeroInflatedNegativeBinomialResults": quiet(lambda: api.ZeroInflatedNegativeBinomialP(inflated, X)),
    "TruncatedLFPoissonResults": quiet(lambda: api.TruncatedLFPoisson(counts[positive], X[positive])),
    "TruncatedNegativeBinomialResults": quiet(
        lambda: api.TruncatedLFNegativeBinomialP(counts[positive], X[positive])
    ),
    "HurdleCountResults": quiet(lambda: api.HurdleCountModel(inflated, X)),
    "L1BinaryResults": penalised(lambda: api.Logit(binary, X)),
    "L1MultinomialResults": penalised(lambda: api.MNLogit(level, X)),
    "L1PoissonResults": penalised(lambda: api.Poisson(counts, X)),
    "L1NegativeBinomialResults": penalised(lambda: api.NegativeBinomial(counts, X)),
    "L1GeneralizedPoissonResults": penalised(lambda: api.GeneralizedPoisson(counts, X)),
    "L1ZeroInflatedPoissonResults": penalised(lambda: api.ZeroInflatedPoisson(inflated, X)),
    "L1ZeroInflatedGeneralizedPoissonResults": penalised(
        lambda: api.ZeroInflatedGeneralizedPoisson(inflated, X)
    ),
    "L1ZeroInflatedNegativeBinomialResults": penalised(
        lambda: api.ZeroInflatedNegativeBinomialP(inflated, X)
    ),
    "L1TruncatedLFGenericResults": penalised(lambda: api.TruncatedLFPoisson(counts[positive], X[positive])),
    "L1HurdleCountResults": penalised(lambda: api.HurdleCountModel(inflated, X)),
    "ConditionalResults": quiet(lambda: api.ConditionalLogit(binary, x[:, None], groups=GROUP)),
    "ConditionalResults Poisson": quiet(lambda: api.ConditionalPoisson(counts, x[:, None], groups=GROUP)),
    "OrderedResults": lambda stop: sm.miscmodels.ordinal_model.OrderedModel(level, x).fit(
        method="bfgs", maxiter=1 if stop else 200, disp=0
    ),
    "GenericLikelihoodModelResults": generic,
    "BetaResults": quiet(lambda: sm.othermod.betareg.BetaModel(1 / (1 + np.exp(-y)), X)),
    "PHRegResults": stopped(lambda: api.PHReg(time, x[:, None])),
    "GLMResults": stopped(lambda: api.GLM(counts, X, api.families.Poisson())),
    "GLMResults by gradient": lambda stop: api.GLM(counts, X, api.families.Poisson()).fit(
        method="bfgs", maxiter=1 if stop else 200, max_start_irls=0
    ),
    "GLMGamResults": stopped(
        lambda: api.GLMGam(counts, X, api.gam.BSplines(z, [5], [3]), 1.0, api.families.Poisson())
    ),
    "RegularizedResults": stopped(
        lambda: api.GLM(counts, X, api.families.Poisson()), method="fit_regularized", alpha=0.01
    ),
    "GEEResults": stopped(
        lambda: api.GEE(counts, X, GROUP, None, api.families.Poisson(), api.cov_struct.Exchangeable()),
        start_params=np.zeros(2),
    ),
    "OrdinalGEEResults": stopped(lambda: api.OrdinalGEE(level, x[:, None], GROUP), start_params=np.zeros(3)),
    "NominalGEEResults": stopped(lambda: api.NominalGEE(level, X, GROUP), start_params=np.zeros(4)),
    "BayesMixedGLMResults": lambda stop: bayes_glm().fit_vb(minim_opts={"maxiter": 1 if stop else 500}),
    "MixedLMResults": stopped(lambda: api.MixedLM(y, X, GROUP)),
    "ProcessMLEResults": process,
    "QuantRegResults": lambda stop: api.QuantReg(y, X).fit(0.7, max_iter=2 if stop else 1000),
    "RegressionResults iterated": stopped(lambda: api.GLSAR(series + x, X, 1), method="iterative_fit"),
    "ARIMAResults": lambda stop: api.tsa.ARIMA(series, order=(1, 0, 1)).fit(
        method_kwargs={"maxiter": 1 if stop else 200}
    ),
    "ARIMAResults by innovations": arima_by_innovations,
    "ARIMAResults by GLS": arima_by_gls,
    "SARIMAXResults": quiet(lambda: api.tsa.SARIMAX(series, order=(1, 0, 1))),
    "UnobservedComponentsResults": quiet(lambda: api.tsa.UnobservedComponents(switching, "llevel")),
    "VARMAXResults": quiet(lambda: api.tsa.VARMAX(several[:, :2], order=(1, 0), trend="n")),
    "DynamicFactorResults": quiet(lambda: api.tsa.DynamicFactor(several, 1, 1)),
    "DynamicFactorMQResults": lambda stop: api.tsa.DynamicFactorMQ(several, idiosyncratic_ar1=False).fit(
        maxiter=3 if stop else 500, tolerance=1e-12 if stop else 1e-4
    ),
    "ExponentialSmoothingResults": quiet(
        lambda: tsa.statespace.exponential_smoothing.ExponentialSmoothing(switching)
    ),
    "ETSResults": quiet(lambda: api.tsa.ETSModel(switching)),
    "HoltWintersResults": holt_winters,
    "MarkovRegressionResults": quiet(lambda: api.tsa.MarkovRegression(switching, 2), em_iter=0),
    "MarkovAutoregressionResults": quiet(lambda: api.tsa.MarkovAutoregression(switching, 2, 1), em_iter=0),
    "CoxPHFitter": lambda stop: ll.CoxPHFitter().fit(
        SURVIVAL, "time", fit_options={"max_steps": 1 if stop else 500}
    ),
    "CoxTimeVaryingFitter": lambda stop: ll.CoxTimeVaryingFitter().fit(
        SURVIVAL.assign(start=0, e=1), "e", "start", "time", fit_options={"max_steps": 1 if stop else 50}
    ),
}
#: These say so by a flag alone, so that numbers taken from the fit carry no sign of it.
GIVE_NO_WARNING = {"GLMResults", "GLMGamResults", "RegressionResults iterated", "ARIMAResults by innovations"}
GIVE_NO_WARNING |= {name for name in SEARCHES if name.startswith("L1")} | {"RegularizedResults"}


def regression(make, **options):
    return lambda: make().fit(SURVIVAL.assign(e=1), "time", "e", **options)


def univariate(make):
    return lambda: make().fit(time)


#: Fits of lifelines that raise an error in place of returning an unconverged result.
RAISING = {
    "ExponentialFitter": univariate(lambda: ll.ExponentialFitter()),
    "WeibullFitter": univariate(lambda: ll.WeibullFitter()),
    "LogNormalFitter": univariate(lambda: ll.LogNormalFitter()),
    "LogLogisticFitter": univariate(lambda: ll.LogLogisticFitter()),
    "GeneralizedGammaFitter": univariate(lambda: ll.GeneralizedGammaFitter()),
    "PiecewiseExponentialFitter": univariate(lambda: ll.PiecewiseExponentialFitter([1])),
    "SplineFitter": univariate(lambda: ll.SplineFitter(np.quantile(time, [0.05, 0.5, 0.95]))),
    "MixtureCureFitter": lambda: ll.MixtureCureFitter(ll.ExponentialFitter()).fit(
        np.where(z > 0.5, 9, time), z <= 0.5
    ),
    "WeibullAFTFitter": regression(lambda: ll.WeibullAFTFitter()),
    "LogNormalAFTFitter": regression(lambda: ll.LogNormalAFTFitter()),
    "LogLogisticAFTFitter": regression(lambda: ll.LogLogisticAFTFitter()),
    "GeneralizedGammaRegressionFitter": regression(
        lambda: ll.GeneralizedGammaRegressionFitter(penalizer=0.01)
    ),
    "PiecewiseExponentialRegressionFitter": regression(lambda: ll.PiecewiseExponentialRegressionFitter([1])),
    "CRCSplineFitter": regression(
        lambda: ll.CRCSplineFitter(2), regressors={"beta_": "x - 1", "gamma0_": "1", "gamma1_": "1"}
    ),
    "ParametricSplinePHFitter": regression(
        lambda: ll.CoxPHFitter(baseline_estimation_method="spline", n_baseline_knots=2)
    ),
    "ParametricPiecewiseBaselinePHFitter": regression(
        lambda: ll.CoxPHFitter(baseline_estimation_method="piecewise", breakpoints=[1])
    ),
}

#: Fits that need no search, or whose library never says that theirs has failed.
WITHOUT_A_VERDICT = {
    "OLSResults": ols,
    "RegressionResults": lambda: api.WLS(y, X, time).fit(),
    "RLMResults": lambda: api.RLM(y, X).fit(),
    "QIFResults": lambda: sm.genmod.qif.QIF(y, X, GROUP).fit(),
    "RecursiveLSResults": lambda: api.RecursiveLS(y, X).fit(),
    "RollingRegressionResults": lambda: sm.regression.rolling.RollingOLS(y, X, 110).fit(),
    "AutoRegResults": lambda: api.tsa.AutoReg(series, 1).fit(),
    "ARDLResults": lambda: api.tsa.ARDL(series, 1, x[:, None], 1).fit(),
    "UECMResults": lambda: api.tsa.UECM(series, 1, x[:, None], 1).fit(),
    "VARResults": var,
    "SVARResults": lambda: api.tsa.SVAR(several[:, :2], "A", A=np.array([[1, 0], ["E", 1]])).fit(maxlags=1),
    "ThetaModelResults": lambda: tsa.forecasting.theta.ThetaModel(switching + 9, deseasonalize=False).fit(),
    "DimReductionResults": lambda: sm.regression.dimred.SIR(y, several).fit(),
    "OriginResults": lambda: sm.emplike.originregress.ELOriginRegress(y, x[:, None]).fit(),
    "MultivariateLSResults": lambda: sm.multivariate.multivariate_ols.MultivariateLS(several, X).fit(),
    "MIResults": lambda: sm.imputation.bayes_mi.MI(
        api.BayesGaussMI(several.copy()), api.OLS, lambda d: (d[:, 0], d[:, 1:]), burn=1, nrep=2, skip=0
    ).fit(),
    "MICEResults": lambda: api.MICE(
        "y ~ x", api.OLS, api.MICEData(FRAME[["x", "y"]].mask(np.eye(N, 2) > 0))
    ).fit(1, 2),
}

#: Tests. In older versions, the same call gives a class that many share, or a plain tuple.
TESTS = {
    "ContrastResults": lambda: ols().f_test(np.eye(2)),
    "WaldTestResults": lambda: api.formula.ols("y ~ x", FRAME).fit().wald_test_terms(scalar=True),
    "ScoreTestResult": lambda: poisson().score_test(exog_extra=z[:, None]),
    "CompareLRTestResult": lambda: ols().compare_lr_test(api.OLS(y, X[:, :1]).fit()),
    "ChisquareProbResult": lambda: poisson().get_diagnostic(y_max=5).test_chisquare_prob(),
    "DispersionResults": lambda: poisson().get_diagnostic().test_dispersion(),
    "ZeroinflationJHResult": lambda: discrete._diagnostics_count.test_poisson_zeroinflation_jh(poisson()),
    "ZeroModificationTestResult": lambda: poisson().get_diagnostic().test_poisson_zeroinflation(),
    "ChisquareBinningResult": lambda: stats.diagnostic_gen.test_chisquare_binning(
        np.eye(2)[binary], np.full((N, 2), 0.5), x, bins=3
    ),
    "CochransQResult": lambda: stats.contingency_tables.cochrans_q(1 * (several > 0)),
    "_Bunch": lambda: stats.contingency_tables.mcnemar(TABLE),
    "HomogeneityTestResult": lambda: stats.meta_analysis.combine_effects(x, time).test_homogeneity(),
    "HotellingResult": lambda: stats.multivariate.test_mvmean(several),
    "CovTestResult": lambda: stats.multivariate.test_cov_diagonal(np.cov(several.T), N),
    "CovOnewayResult": lambda: stats.multivariate.test_cov_oneway([np.eye(2), 1.2 * np.eye(2)], [N, N]),
    "RankCompareResult": lambda: stats.nonparametric.rank_compare_2indep(x, y),
    "ProbSuperiorResult": lambda: stats.nonparametric.rank_compare_2indep(x, y).test_prob_superior(),
    "TostProbSuperiorResult": lambda: stats.nonparametric.rank_compare_2indep(x, y).tost_prob_superior(
        0.4, 0.6
    ),
    "JonckheereTerpstraResult": lambda: stats.nonparametric.jonckheere_terpstra([x, y, z]),
    "AnovaResult": lambda: stats.oneway.anova_oneway([x, y, z]),
    "EquivalenceOnewayResult": lambda: stats.oneway.equivalence_oneway([x, y, z], 0.1),
    "ScaleAnovaResult": lambda: stats.oneway.test_scale_oneway([x, y, z]),
    "ScaleEquivalenceResult": lambda: stats.oneway.equivalence_scale_oneway([x, y, z], 0.1),
    "ScoreTestProportionsResult": lambda: stats.proportion.score_test_proportions_2indep(9, 30, 15, 30),
    "Proportions2indepTestResult": lambda: stats.proportion.test_proportions_2indep(9, 30, 15, 30),
    "TostProportionsResult": lambda: stats.proportion.tost_proportions_2indep(9, 30, 15, 30, -0.3, 0.3),
    "PoissonTestResult": lambda: stats.rates.test_poisson(9, 30, 0.5, method="score"),
    "PoissonTest2indepResult": lambda: stats.rates.test_poisson_2indep(9, 30, 15, 30),
    "TostPoissonResult": lambda: stats.rates.tost_poisson_2indep(9, 30, 15, 30, 0.5, 2),
    "NonequivalencePoissonResult": lambda: stats.rates.nonequivalence_poisson_2indep(2, 30, 15, 30, 0.5, 2),
    "CausalityTestResults": lambda: var().test_causality(0, 1),
    "NormalityTestResults": lambda: var().test_normality(),
    "WhitenessTestResults": lambda: var().test_whiteness(),
    "BoundsTestResult": lambda: api.tsa.UECM(series, 1, x[:, None], 1).fit().bounds_test(3),
    "TreatmentEffectResults": lambda: sm.treatment.treatment_effects.TreatmentEffect(
        api.OLS(y, X), 1 * (z > 0), api.Probit(1 * (z > 0), X).fit(disp=0)
    ).ipw(),
    "QStatResult": lambda: api.tsa.q_stat([0.1, 0.2], N),
    "CointResult": lambda: api.tsa.coint(x.cumsum(), z.cumsum()),
    "BreakvarHeteroskedasticityResult": lambda: tsa.stattools.breakvar_heteroskedasticity_test(x),
    "DieboldMarianoResult": lambda: tsa.stattools.diebold_mariano_test(y, x, z),
    "StatisticalResult": lambda: ll.statistics.logrank_test(time, np.exp(x)),
}
#: Tests that are returned only on request, in the versions that have them.
TESTS_ON_REQUEST = {
    "ADFullerResult": lambda **ask: api.tsa.adfuller(series, **ask),
    "KPSSResult": lambda **ask: api.tsa.kpss(series, **ask),
    "RURResult": lambda **ask: api.tsa.range_unit_root_test(series, **ask),
    "LMTestResult": lambda **ask: stats.diagnostic.het_arch(series, **ask),
    "GoldfeldQuandtResult": lambda **ask: stats.diagnostic.het_goldfeldquandt(y, X, **ask),
    "NonNestedTestResult": lambda **ask: stats.diagnostic.compare_j(ols(), api.OLS(y, z).fit(), **ask),
    "ELTestResult": lambda **ask: ols().el_test(np.array([1.0]), np.array([1]), **ask),
    "EmpLikeTestResult": lambda **ask: api.emplike.DescStat(x).test_mean(0, **ask),
    "ANOVAResult": lambda **ask: api.emplike.ANOVA([x, z]).compute_ANOVA(**ask),
}

#: Objects that have no coefficients and no single p-value. Returning one gives an error that says what to do.
REFUSED = {
    "KaplanMeierFitter": lambda: ll.KaplanMeierFitter().fit(time),
    "NelsonAalenFitter": lambda: ll.NelsonAalenFitter().fit(time),
    "BreslowFlemingHarringtonFitter": lambda: ll.BreslowFlemingHarringtonFitter().fit(time),
    "AalenJohansenFitter": lambda: ll.AalenJohansenFitter(calculate_variance=False).fit(time, level, 1),
    "AalenAdditiveFitter": lambda: ll.AalenAdditiveFitter().fit(SURVIVAL, "time"),
    "VECMResults": lambda: api.tsa.VECM(several.cumsum(0)).fit(),
    "JohansenTestResult": lambda: tsa.vector_ar.vecm.coint_johansen(several.cumsum(0), 0, 1),
    "FactorResults": lambda: api.Factor(several).fit(),
    "CombineResults": lambda: stats.meta_analysis.combine_effects(x, time),
    "MultivariateTestResults": lambda: api.MANOVA(several, X).mv_test(),
    "DecomposeResult": lambda: api.tsa.seasonal_decompose(series, period=4),
}

#: By reason, the classes that are not tried.
NOT_TRIED = {
    "bases, of which a fit gives only subclasses": """
        Results LikelihoodModelResults ResultMixin DiscreteResults CountResults BinaryResults L1CountResults
        ZeroInflatedResults TruncatedLFGenericResults TimeSeriesModelResults StateSpaceMLEResults MLEResults
        MarkovSwitchingResults HypothesisTestResults HolderTuple ResultsGeneric ResultsBunch BaseFitter
        UnivariateFitter NonParametricUnivariateFitter ParametricUnivariateFitter RegressionFitter
        KnownModelParametricUnivariateFitter SemiParametricRegressionFitter ParametricRegressionFitter
        ParametericAFTRegressionFitter ParametricCoxModelFitter SplineFitterMixin""",
    "parts of other results": """
        SemiParametricPHFitter FilterResults SmootherResults HamiltonFilterResults KimSmootherResults
        ResultsStore TestResults ARMAEstimationResult _MultivariateOLSResults""",
    "removed from use, or needing an outside program or a cluster": """
        ARResults ARMAResults X13ArimaAnalysisResult DistributedResults""",
    "predictions, plots, decompositions and choices of order, which are no estimates of parameters": """
        PredictionResults PredictionResultsBase PredictionResultsMonotonic PredictionResultsDelta
        PredictionResultsMean NewsResults SimulationSmoothResults STLForecastResults HdrResults
        PartRegressPlotResult AROrderSelectionResults ARDLOrderSelectionResults LagOrderResults
        CointRankResults CycleTrendResult LagmatResult KDEResult PartialProjectResult""",
    "tables of several tests or effects, from which the user must choose": """
        AnovaResults AllPairsResults MultiCompResult CanCorrTestResults MediationResults OaxacaResults
        KappaResults CCStatsResult CCRankTestResult LocalProjectionsResults ScreeningResults AFTResults""",
    "tests with the usual fields, from helpers outside the documented interface": """
        ChisquareResult PesaranTimmermannResult""",
    "calculations of power and effect size, which fit no data": """
        PowerResult PowerRatioResult PowerEquivalenceResult PowerDiffResult PowerNegbinRatioResult
        PowerProportionsResult SamplesizeRankCompareResult SimulatePowerEquivalenceResult EffectSizeFsquResult
        FstatEffectSizeResult ConfintEffectSizeResult NoncentralityChisquareResult NoncentralityFResult
        NoncentralityTResult TuningSEstimatorMeanResult""",
    "named tuples of numbers, read like any other": """
        YuleWalkerResult NaiveLedoitWolfResult CovOGKResult CovTylerResult CovTylerRegularizedResult
        CovIterResult CovStartingResult CovMResult CovDetMCDResult DetSStartResult ScaleTrimmedResult
        CovNearestResult TransformCorrNormalResult Cov2CorrResult LocalFDRCorrectionResult
        RankPlacementsResult KoopmanConfintResult PairedNamConfintResult JackknifeResult AcfResult
        PacfBurgResult PacfResult CcfResult PccfResult LevinsonDurbinResult LevinsonDurbinPacfResult""",
}


@pytest.mark.parametrize("library", ["statsmodels", "lifelines"])
def test_every_results_class_is_tried_or_has_a_reason(library):
    root = Path(pytest.importorskip(library).__path__[0])
    names = {
        name
        for file in root.rglob("*.py")
        if not {"tests", "examples", "sandbox"} & set(file.relative_to(root).parts)
        for name, bases in re.findall(r"^class (\w+)(\([^)]*\))?:", file.read_text("utf8"), re.MULTILINE)
        if re.search("Result|Fitter|Holder[T]", name + bases) and "Wrapper" not in name
    }
    tables = [SEARCHES, RAISING, WITHOUT_A_VERDICT, TESTS, TESTS_ON_REQUEST, REFUSED]
    placed = {key.split()[0] for table in tables for key in table} | set(" ".join(NOT_TRIED.values()).split())
    assert len(names) > 30
    assert names - placed == set()


def heard(call, action="ignore"):
    """Return what a call gives and its warnings, with the user's filter set to this action."""
    incidents = Incidents()
    with warnings.catch_warnings(), incidents.listening():
        warnings.simplefilter(action)
        return call(), incidents.take_warnings()


def skip_if_broken(name):
    if name in ("L1HurdleCountResults", "SVARResults") and version("statsmodels").startswith("0.14."):
        pytest.skip("this version cannot make such a fit")


def class_names(value):
    inner = getattr(value, "_results", None), getattr(value, "_model", None)
    return {type(each).__name__ for each in (value, *inner)}


@pytest.mark.parametrize("action", ["always", "ignore"])
@pytest.mark.parametrize("stop", [False, True], ids=["converged", "stopped"])
@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_is_stored_as_it_ended_however_it_is_returned(name, stop, action):
    skip_if_broken(name)
    fit, raised = heard(lambda: SEARCHES[name](stop), action)
    assert name.split()[0] in class_names(fit)
    expected = Status.NOT_CONVERGED if stop else Status.OK
    assert read_fit(fit, raised).status == expected
    assert read_fit(Result({"b": 1.0}, fitted=fit), raised).status == expected
    assert read_fit(Result({"b": 1.0}, fitted=fit, converged=True), raised).status == Status.OK
    if name != "HoltWintersResults":  # its parameters are not one vector
        assert read_fit({"fit": fit, "other": 1.0}, raised).status == expected
    if not (stop and name in GIVE_NO_WARNING):
        assert read_fit({"b": 1.0}, raised).status == expected


@pytest.mark.parametrize("name", RAISING)
def test_a_parametric_fit_of_lifelines_converges_or_raises(name, monkeypatch):
    fit, raised = heard(RAISING[name])
    assert name in class_names(fit)
    row = read_fit(fit, raised)
    assert row.status == Status.OK
    assert_allclose(row.values["estimate"], fit.summary["coef"])

    def one_step(function, start, **options):  # `fit_options` does not reach the first of its searches
        return optimize.minimize(function, start + 0.3, **options | {"options": {"maxiter": 1}})

    monkeypatch.setattr("lifelines.fitters.minimize", one_step)
    with pytest.raises(ll.exceptions.ConvergenceError):
        heard(RAISING[name])


@pytest.mark.parametrize("name", WITHOUT_A_VERDICT)
def test_a_fit_without_a_verdict_is_ok(name):
    skip_if_broken(name)
    fit, raised = heard(WITHOUT_A_VERDICT[name])
    assert name in class_names(fit)
    row = read_fit(fit, raised)
    assert row.status == Status.OK
    assert_allclose(row.values["estimate"], np.ravel(fit.params))


def assert_read_as_a_test(test, name):
    if type(test) is tuple:
        pytest.skip("this version returns a plain tuple")
    assert type(test).__name__ in (name, "HolderTuple", "Holder", "_Bunch")
    held = next(
        getattr(test, key)
        for key in ("pvalue", "pvalues", "p_value", "p_values", "pval", "lmpval")
        if hasattr(test, key)
    )
    for returned, parameter in [(test, "statistic"), ({"mine": test}, "mine")]:
        row = read_fit(returned)
        p_values = pd.Series(row.values["p_value"], row.parameters).dropna()
        assert row.status == Status.OK
        assert {each.partition("[")[0] for each in p_values.index} == {parameter}
        assert_allclose(p_values, np.ravel(held))


@pytest.mark.parametrize("name", TESTS)
def test_a_test_gives_its_p_value_bare_and_in_a_dictionary(name):
    assert_read_as_a_test(heard(TESTS[name])[0], name)


@pytest.mark.parametrize("name", TESTS_ON_REQUEST)
def test_a_test_that_is_returned_on_request_gives_its_p_value(name):
    if version("statsmodels").startswith("0.14."):
        pytest.skip("this version returns a plain tuple")
    assert_read_as_a_test(heard(lambda: TESTS_ON_REQUEST[name](result_object=True))[0], name)


@pytest.mark.parametrize("name", REFUSED)
def test_an_object_without_coefficients_or_a_p_value_is_refused_with_advice(name):
    returned, _ = heard(REFUSED[name])
    for form in (returned, {"fit": returned}):
        with pytest.raises(MalformedError, match=f"returned a {name} of .*numbers"):
            read_fit(form)


@pytest.mark.parametrize(("steps", "status"), [(1, Status.NOT_CONVERGED), (500, Status.OK)])
def test_a_named_tuple_of_the_library_may_hold_a_flag(steps, status):
    assert read_fit(sm.robust.covariance.CovM(several).fit(maxiter=steps)).status == status
