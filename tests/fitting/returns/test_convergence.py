"""A fit is not converged if a flag or a warning says so, and only then."""

import pickle
import sys
import warnings
from types import ModuleType, SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from simsweep.core.result import Result, Status
from simsweep.fitting.calling.incidents import Incidents, dropping_warnings, with_warnings
from simsweep.fitting.returns.reader import read_fit
from simsweep.fitting.returns.row import MAX_MESSAGE_LENGTH
from simsweep.fitting.returns.shortcuts import read_simple_stack

OK, NOT_CONVERGED = Status.OK, Status.NOT_CONVERGED
rng = np.random.default_rng(1)
X = rng.normal(size=(60, 3))
BINARY = 1 * (X[:, 0] + rng.normal(size=60) > 0)


class ConvergenceWarning(UserWarning):
    pass


def fit(estimator, action="always"):
    """Return the row of one call, as a fit process makes it."""
    incidents = Incidents()
    with warnings.catch_warnings(), incidents.listening():
        warnings.simplefilter(action)
        returned = estimator()
        raised = incidents.take_warnings()
    return with_warnings(read_fit(returned, raised), (), raised)


def warning(*texts, category=ConvergenceWarning, returned=None):
    def estimator():
        for text in texts:
            warnings.warn(text, category, stacklevel=1)
        return returned or {"mu": 1.0}

    return estimator


@pytest.mark.parametrize("action", ["always", "ignore", "once", "default"])
@pytest.mark.parametrize(
    ("category", "text", "status"),
    [
        (ConvergenceWarning, "no luck", NOT_CONVERGED),
        (ConvergenceWarning, "The search did not converge, and ended on the boundary.", NOT_CONVERGED),
        (type("IterationLimitWarning", (Warning,), {}), "50", NOT_CONVERGED),
        (RuntimeWarning, "Failed to converge after 50 iterations", NOT_CONVERGED),
        (UserWarning, "The EM algorithm has not converged.", NOT_CONVERGED),
        (ConvergenceWarning, "The MLE may be on the boundary of the parameter space.", OK),
        (ConvergenceWarning, "The estimate lies at its lower bound", OK),
        (ConvergenceWarning, "Column x has very low variance. This may harm convergence.", OK),
        (ConvergenceWarning, "Fitting did not converge, trying powell next...", OK),
        (UserWarning, "With alpha=0, this algorithm does not converge well.", OK),
        (RuntimeWarning, "The line search algorithm did not converge", OK),
        (RuntimeWarning, "overflow encountered in exp", OK),
    ],
)
def test_a_warning_is_heard_under_any_filter_in_every_fit(category, text, status, action):
    for _ in range(2):
        row = fit(warning(text, category=category), action)
        assert row.status == status
        assert (text in row.message) == (status != OK or action != "ignore")


def test_a_warning_is_heard_inside_the_functions_own_filters_unless_it_was_raised_and_handled():
    def estimator(**options):
        with warnings.catch_warnings(record=options.get("record", False)):
            warnings.simplefilter(options["action"])
            try:
                return warning("no luck")()
            except ConvergenceWarning:
                return {"mu": 2.0}

    assert fit(lambda: estimator(action="ignore")).status == NOT_CONVERGED
    assert fit(lambda: estimator(action="always", record=True)).status == NOT_CONVERGED
    assert fit(lambda: estimator(action="error")).status == OK
    assert fit(dropping_warnings()(warning("no luck")), "ignore")[:2] == (OK, "")


def test_listening_changes_nothing_else_about_warnings_and_leaves_nothing_behind(monkeypatch):
    module, original = ModuleType("early"), warnings.warn
    module.warn = original
    monkeypatch.setitem(sys.modules, "early", module)
    estimator = lambda: module.warn(ConvergenceWarning("no luck")) or {"mu": 1.0}  # noqa: E731
    assert fit(estimator, "ignore").status == NOT_CONVERGED
    with Incidents().listening(), pytest.warns(UserWarning) as seen:
        assert pickle.loads(pickle.dumps(warnings.warn)) is warnings.warn
        warnings.warn("here", stacklevel=1)
    assert seen[0].filename == __file__
    assert (warnings.warn, module.warn) == (original, original)


def test_a_retry_withdraws_only_the_failure_before_it():
    assert fit(warning("failed", "Retrying with cg", "failed", "Retrying with nm")).status == OK
    assert fit(warning("failed", "Retrying with cg", "failed")).status == NOT_CONVERGED
    assert fit(warning("failed", "failed", "Retrying with cg")).status == NOT_CONVERGED


def test_neither_many_warnings_nor_a_long_message_push_a_failure_out():
    texts = [f"step {k} is on the boundary" for k in range(20)]
    row = fit(warning(*texts, "no luck", returned=Result({"mu": 1.0}, message="x" * 5000)))
    assert row.status == NOT_CONVERGED
    assert row.message[:MAX_MESSAGE_LENGTH].endswith("; ConvergenceWarning: no luck")


def test_a_class_of_warning_is_always_named_as_one():
    assert (
        fit(warning("flat", category=type("Flat", (UserWarning,), {}))).message == "Flat (UserWarning): flat"
    )


def test_what_the_users_result_says_wins():
    flagged = SimpleNamespace(converged=False)
    said = Result({"mu": 1.0}, converged=True, fitted=flagged)
    assert fit(warning("no luck", returned=said), "ignore")[:2] == (OK, "")
    assert fit(warning("no luck", returned=Result({"mu": 1.0}))).status == NOT_CONVERGED
    assert read_fit(Result({"mu": 1.0}, converged=False, fitted=SimpleNamespace(converged=True))).status == 2
    assert Result().converged is True
    assert Result() == Result(converged=True, on_bound=())


@pytest.mark.parametrize(
    ("attributes", "status"),
    [
        ({"converged": np.False_}, NOT_CONVERGED),
        ({"converged_": False}, NOT_CONVERGED),
        ({"success": False, "nit": 3}, NOT_CONVERGED),
        ({"warnflag": 2}, NOT_CONVERGED),
        ({"mle_retvals": {"converged": [True, False]}}, NOT_CONVERGED),
        ({"converged": True, "fit_history": {"converged": False}}, NOT_CONVERGED),
        ({"mle_retvals": {"converged": True, "warnflag": 0}}, OK),
        ({"n_iter_": 100, "max_iter": 100}, OK),
        ({"success": False, "patients": 30}, OK),
        ({"converged": lambda: False}, OK),
    ],
)
def test_a_flag_on_the_fitted_object_is_read_for_one_fit_and_for_a_stack(attributes, status):
    fitted = SimpleNamespace(**attributes)
    assert read_fit(Result({"mu": 1.0}, fitted=fitted)).status == status
    stack = Result({"mu": np.ones(2)}, fitted=[None, fitted])
    assert (read_simple_stack(stack, 2) is None) == (status != OK)


def test_a_dictionary_may_be_an_optimizers_report_but_an_estimate_is_no_flag():
    assert read_fit(Result({"mu": 1.0}, fitted={"converged": False})).status == NOT_CONVERGED
    test = SimpleNamespace(pvalue=0.5)
    assert read_fit({"converged": False, "test": test}).status == read_fit({"converged": False}).status == OK


@pytest.mark.parametrize(("steps", "status"), [(1, NOT_CONVERGED), (500, OK)])
def test_scipys_searches(steps, status):
    found = optimize.minimize(optimize.rosen, [3.0, -1.0], options={"maxiter": steps})
    for returned in (found, {"x": found}, Result({"x": found.x}, fitted=found)):
        row = read_fit(returned)
        assert (row.status, row.parameters) == (status, ("x[0]", "x[1]"))
        np.testing.assert_array_equal(row.values["estimate"], found.x)
    root = optimize.root_scalar(np.cos, bracket=(0, 3), maxiter=steps)
    assert read_fit(Result({"x": root.root}, fitted=root)).status == status
    solving = lambda: {"x": optimize.fsolve(lambda x: x**3 - 9, 50.0, maxfev=steps)}  # noqa: E731
    assert fit(solving, "ignore").status == status


@pytest.mark.parametrize("action", ["always", "ignore"])
@pytest.mark.parametrize(("steps", "status"), [(1, NOT_CONVERGED), (1000, OK)])
def test_scikit_learns_searches(steps, status, action):
    models = pytest.importorskip("sklearn.linear_model")
    correlated = X + 3 * X[:, :1]
    for model in (models.LogisticRegression(max_iter=steps), models.Lasso(1e-3, max_iter=steps)):
        assert fit(lambda m=model: {"b": m.fit(correlated, BINARY).coef_}, action).status == status


@pytest.fixture(scope="module")
def sm():
    return pytest.importorskip("statsmodels.api")


def test_a_flag_answers_the_warnings_of_its_own_library_only(sm):
    def logit(steps):
        return sm.Logit(BINARY, X).fit(maxiter=steps, disp=0)

    def cox(steps):
        return sm.PHReg(np.exp(X[:, 0] + X[:, 1]), X[:, :1]).fit(maxiter=steps)

    assert fit(lambda: logit(1) and logit(50)).status == OK
    assert fit(lambda: warning("no luck")() and logit(50)).status == NOT_CONVERGED
    assert fit(lambda: {"logit": logit(50), "cox": cox(1)}).status == NOT_CONVERGED
    assert fit(lambda: {"logit": logit(50), "cox": cox(50)}).status == OK


@pytest.mark.parametrize("action", ["always", "ignore"])
def test_a_rough_first_fit_that_the_library_itself_silences_is_no_failure(sm, monkeypatch, action):
    counts = np.random.default_rng(2).poisson(2, 60) * BINARY
    original, flags = sm.Poisson.fit, []

    def one_step(self, **options):
        flags.append((result := original(self, maxiter=1, disp=0)).converged)
        return result

    monkeypatch.setattr(sm.Poisson, "fit", one_step)
    model = sm.ZeroInflatedPoisson(counts, sm.add_constant(X[:, 1]))
    assert fit(lambda: {"b": model.fit(maxiter=500, disp=0).params}, action).status == OK
    assert flags == [False]


@pytest.mark.parametrize("action", ["always", "ignore"])
def test_numbers_from_a_mixed_model_are_stored_as_its_flag_says_through_retries_and_bounds(sm, action):
    seen = set()
    for seed in range(12):
        y, group = np.random.default_rng(seed).normal(size=60), np.arange(60) // 10
        model, results = sm.MixedLM(y, sm.add_constant(group % 2), group), []

        def estimator(model=model, results=results):
            results.append(model.fit())
            return {"b": results[0].fe_params}

        row = fit(estimator, action)
        assert (row.status == OK) == results[0].converged
        seen.add((row.status, "Retrying" in row.message))
    assert action == "ignore" or {(OK, True), (NOT_CONVERGED, True)} <= seen


def test_lifelines_advice_is_no_failure_but_a_coefficient_that_runs_off_is():
    cox = pytest.importorskip("lifelines").CoxPHFitter
    data = pd.DataFrame({"x": X[:, 0] / 1000, "t": np.exp(X[:, 1]), "e": BINARY})
    row = fit(lambda: cox().fit(data, "t", "e"))
    assert (row.status, "ConvergenceWarning" in row.message) == (OK, True)
    assert fit(lambda: cox().fit(data.assign(x=BINARY), "t", "e"), "ignore").status == NOT_CONVERGED
