"""The cautions that follow from a study's design alone, before any fit has run."""

from collections.abc import Iterator

from simsweep.core.errors import listing
from simsweep.core.values import canonical, is_number
from simsweep.store.cautions import Caution, CautionKind
from simsweep.study.checked import CheckedStudy
from simsweep.study.estimators import known_key

#: Spellings of infinity that YAML reads as text, each with the one that it reads as a number.
_YAML_INFINITIES = {"inf": ".inf", "+inf": ".inf", "infinity": ".inf", "-inf": "-.inf"}


def design_cautions(study: CheckedStudy) -> list[Caution]:
    return [*_hidden_factors(study), *_random_truths(study), *_text_among_numbers(study)]


def _hidden_factors(study: CheckedStudy) -> Iterator[Caution]:
    """Warn of each estimator that has an argument named like a factor, and runs with its default."""
    warned = set()
    for e, estimator in enumerate(study.estimators):
        if estimator.group in warned:
            continue
        warned.add(estimator.group)
        blocks = {b for b in range(len(study.blocks)) if study.runs_on_block[b, e]}
        factors = set().union(*(study.blocks[b].factors for b in blocks))
        unset = factors - estimator.option_names - set(estimator.calling.known)
        hidden = [
            name
            for name, default in estimator.signature.defaults.items()
            if name in unset
            and any(
                name in s.factors and repr(s.factors[name]) != repr(canonical(default))
                for s in study.scenarios
                if s.block in blocks
            )
        ]
        if hidden:
            yield Caution(
                CautionKind.HIDDEN_FACTOR,
                f"The estimator {estimator.group} does not see the factor {listing(hidden)}: it runs with the"
                f" default of its own argument. Pass the factor with `{known_key(estimator.signature)}:"
                f" [{listing(hidden)}]`, or give the option a value.",
                [other.name for other in study.estimators if other.group == estimator.group],
            )


def _random_truths(study: CheckedStudy) -> Iterator[Caution]:
    drawn = dict.fromkeys(
        b.truth.computed.name for b in study.blocks if b.truth.computed and "rng" in b.truth.arguments
    )
    if drawn:
        yield Caution(
            CautionKind.SIMULATED_TRUTH,
            f"The truth ({listing(drawn)}) takes `rng`, so it is drawn once per scenario, and its own error"
            " is not in the Monte Carlo errors. For a new truth in each replication, return a simsweep.Draw.",
        )


def _text_among_numbers(study: CheckedStudy) -> Iterator[Caution]:
    suspects = {
        name: level
        for scenario in study.scenarios
        for name, level in scenario.factors.items()
        if type(level) is str and (level == "None" or level.lower() in _YAML_INFINITIES)
    }
    for name, level in suspects.items():
        if any(is_number(scenario.factors.get(name)) for scenario in study.scenarios):
            meant = _YAML_INFINITIES.get(level.lower(), "null")
            yield Caution(
                CautionKind.TEXT_LEVEL,
                f"The level {level} of {name} is text, and functions get it as '{level}'. If you mean"
                f" {'no value' if meant == 'null' else 'infinity'}, write {meant} in the spec.",
            )
