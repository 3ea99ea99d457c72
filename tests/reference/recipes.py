"""A made-up study in a few words, its spec for simsweep, and the strategies that draw one."""

import itertools
import shutil
from dataclasses import dataclass
from pathlib import Path

from hypothesis import strategies as st

PARAMETERS = ("mu", "beta", "group", "curve")
FIELDS = ("estimate", "std_error", "df", "interval", "p_value", "on_bound")
KINDS = ("fixed", "drawn", "gappy", "brittle")
CALLINGS = ("singly", "together", "vectorized", "vectorized_together")
MISHAPS = (
    *("exception", "warning", "unconverged", "absent parameter", "none"),
    *(
        "zero",
        "nan estimate",
        "all nan",
        "infinite estimate",
        "nan std_error",
        "negative std_error",
        "nan df",
    ),
    *("nan interval", "infinite end", "nan end", "open end", "reversed interval"),
    *("p at alpha", "nan p_value", "impossible p_value"),
    *("ragged", "absent label", "shuffled labels", "fields in another order", "one std_error"),
)
# A vectorized call returns each parameter in one form for all its replications.
NOT_VECTORIZED = {"absent parameter", "one std_error"}
# In very few replications, labels that vary by chance cannot be told from labels that differ by scenario,
# nor a drawn truth that is missing by chance from one that the model never gives.
NOT_IN_FEW = {"ragged", "absent label", "shuffled labels", "gappy"}
SELECTION_SCORES = ("false_discovery_proportion", "true_positive_rate", "exact_recovery", "model_size")
SCORES = ("loss", "last", "gaps", "first_group", *SELECTION_SCORES)


@dataclass(frozen=True)
class Estimator:
    """An entry of a spec's estimators: a sweep of `plain.fit` over `shrinks`."""

    parameters: tuple = PARAMETERS
    fields: tuple = FIELDS
    mishaps: tuple = ()
    calling: str = "singly"
    shrinks: tuple = (1,)


@dataclass(frozen=True)
class Recipe:
    """A whole study."""

    estimators: tuple
    mus: tuple = (0,)
    kinds: tuple = ("fixed",)
    scores: tuple = ()
    replications: int = 12
    seed: int = 1

    def scenarios(self):
        return [{"mu": mu, "kind": kind} for mu, kind in itertools.product(self.mus, self.kinds)]

    def members(self):
        """The options of `plain.fit` for each member of each sweep, by its name in tables."""
        return {
            f"e{salt}[shrink={shrink}]": options_of(estimator, salt) | {"shrink": shrink}
            for salt, estimator in enumerate(self.estimators)
            for shrink in estimator.shrinks
        }

    def spec(self):
        block = {"model": "own.py:model", "truth": "own.py:fixed_truth"}
        return {
            "name": "made",
            "seed": self.seed,
            "replications": self.replications,
            "scenarios": [block | {"grid": {"mu": list(self.mus), "kind": list(self.kinds)}}],
            "estimators": {f"e{salt}": entry_of(one, salt) for salt, one in enumerate(self.estimators)},
            "scores": {
                name: {"method": name, "parameter": "beta"} if name in SELECTION_SCORES else f"own.py:{name}"
                for name in self.scores
            },
        }


def options_of(estimator, salt):
    return {"salt": salt} | {
        key: list(getattr(estimator, key)) for key in ("parameters", "fields", "mishaps")
    }


def entry_of(estimator, salt):
    calling = {key: True for key in ("together", "vectorized") if key in estimator.calling}
    entry = {"method": f"own.py:{estimator.calling}", "grid": {"shrink": list(estimator.shrinks)}}
    return entry | calling | options_of(estimator, salt)


def copy_functions():
    """Put the study's files into the current folder."""
    for path in Path(__file__).with_name("study").glob("*.*"):
        shutil.copy(path, ".")


def some_of(choices, at_least=0):
    """Each choice has an even chance, since hypothesis would otherwise favour short lists."""
    flags = st.tuples(*[st.booleans()] * len(choices))
    chosen = flags.map(lambda flags: tuple(itertools.compress(choices, flags)))
    return chosen.map(lambda chosen: chosen if len(chosen) >= at_least else choices[:at_least])


def few_of(choices, at_most):
    return st.lists(st.sampled_from(choices), min_size=1, max_size=at_most, unique=True).map(tuple)


@st.composite
def estimators(draw, replications=12):
    calling = draw(st.sampled_from(CALLINGS))
    barred = (NOT_VECTORIZED if "vectorized" in calling else set()) | (
        NOT_IN_FEW if replications < 7 else set()
    )
    mishaps = tuple(one for one in MISHAPS if one not in barred)
    fields = draw(some_of(FIELDS[1:]))
    alone = tuple(field for field in fields if field in ("interval", "p_value"))
    without_estimates = alone and replications >= 7 and draw(st.sampled_from([False, False, False, True]))
    fields = alone if without_estimates else ("estimate", *fields)
    return Estimator(
        draw(some_of(PARAMETERS, 1)), fields, draw(some_of(mishaps)), calling, draw(few_of((1, 0.5, 0.8), 2))
    )


@st.composite
def recipes(draw):
    replications = draw(st.sampled_from([12, 25, 16, 7, 2, 1]))
    return Recipe(
        estimators=tuple(draw(st.lists(estimators(replications), min_size=1, max_size=3))),
        mus=draw(st.sampled_from([(0,), (0, 0.5), (1, 0)])),
        kinds=draw(few_of(tuple(one for one in KINDS if replications >= 7 or one not in NOT_IN_FEW), 2)),
        scores=draw(some_of(tuple(SCORES))),
        replications=replications,
        seed=draw(st.integers(0, 1000)),
    )


def table_options(recipe):
    """The options that change figures."""
    return st.fixed_dictionaries(
        {
            "level": st.sampled_from([0.95, 0.8]),
            "alpha": st.sampled_from([0.05, 0.2]),
            "null": st.sampled_from([0, 0.5]),
            "reference": st.sampled_from(list(recipe.members())),
            "unconverged": st.booleans(),
        }
    )
