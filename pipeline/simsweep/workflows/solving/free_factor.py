"""A study in which one factor may take any value: its scenarios are made as a search asks for them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, suggest
from simsweep.core.problems import Problems
from simsweep.core.values import Factors, JsonValue, is_number, show, show_all
from simsweep.study.checked import CheckedStudy
from simsweep.study.levels import Level
from simsweep.study.scenarios import Scenario, scenario_id_of
from simsweep.study.spec_record import spec_to_record


class LevelCombination(NamedTuple):
    """One combination of the other factors' levels."""

    #: The first scenario of the spec that has these levels.
    scenario: Scenario
    #: The other factors' levels as tables show them.
    shown: Factors


class FreeFactor:
    """The factor that `solve` varies. It makes scenarios at values that the spec need not list."""

    def __init__(self, study: CheckedStudy, name: str) -> None:
        self.study, self.name = study, name
        #: The scenarios of the spec that have the factor, or whose model has a default for it.
        self._scenarios = [s for s in study.scenarios if name in study.model_of(s).defaults | s.factors]
        if not self._scenarios:
            known = sorted(frozenset().union(*(block.factors for block in study.blocks)))
            raise InputError(f"The study has no factor '{name}'. {suggest(name, known)}")
        for level in ((study.model_of(s).defaults | s.factors)[name] for s in self._scenarios):
            if not (is_number(level) or level is None):
                raise InputError(
                    f"The factor {name} has the level {show(level)}. Only numbers can be solved for."
                )
        found: dict[tuple[int, str], LevelCombination] = {}
        for scenario in self._scenarios:
            others = {key: value for key, value in scenario.shown.items() if key != name}
            # With the factor fixed at an arbitrary value, the id depends on the other factors alone.
            key = scenario.block, self.scenario_at(scenario, 0).id
            found.setdefault(key, LevelCombination(scenario, others))
        self.combinations = list(found.values())
        self.scenarios_left_out = len(study.scenarios) - len(self._scenarios)

    def scenario_at(self, scenario: Scenario, value: float) -> Scenario:
        return self.with_levels(scenario, {self.name: Level(value)})

    def with_levels(self, scenario: Scenario, levels: dict[str, Level]) -> Scenario:
        factors = scenario.factors | {key: level.value for key, level in levels.items()}
        names = {key: name for key, name in scenario.names.items() if key not in levels}
        names |= {key: level.name for key, level in levels.items() if level.name is not None}
        return Scenario(
            scenario_id_of(self.study.model_of(scenario), factors), scenario.block, factors, names
        )

    def takes_whole_numbers(self) -> bool | None:
        """Whether the factor must be whole, or None if neither the models nor the spec's levels say."""
        for model in {model.name: model for model in map(self.study.model_of, self._scenarios)}.values():
            if self.name in model.signature.float_arguments(()):  # annotated float, or a float default
                return False
            if self.name not in model.signature.float_arguments([self.name]):  # annotated int
                return True
        return (
            False
            if any(self.name in self.study.blocks[s.block].fractional for s in self._scenarios)
            else None
        )

    def passes_filter(self, scenario: Scenario) -> bool:
        keeps = self.study.blocks[scenario.block].passes_filter
        factors = self.study.model_of(scenario).defaults | scenario.factors
        return keeps is None or keeps({k: Level(v, scenario.names.get(k)) for k, v in factors.items()})

    def check_value(self, scenario: Scenario) -> None:
        """Raise InputError if the scenario's model or an estimator cannot take the factor's value."""
        study, value = self.study, scenario.factors[self.name]
        problems, model = Problems(f"The range, at {show_all({self.name: value})},"), study.model_of(scenario)
        places = {name: (name,) for name in scenario.factors}
        model.function.check_factors(scenario.factors, problems, (), places, complete=True)
        if self.name == "n":
            block = replace(study.blocks[scenario.block], least_n=(value, ("n",)))
            for estimator, runs in zip(study.estimators, study.runs_on_block[scenario.block], strict=True):
                for place, message in estimator.objections_to(model, block) if runs else ():
                    problems.add(place, message)
        problems.raise_any()

    def allow_fractions(self) -> None:
        """Pass the factor to functions as a float from now on, even where its value is whole."""
        blocks = (replace(block, fractional=block.fractional | {self.name}) for block in self.study.blocks)
        self.study = replace(self.study, blocks=tuple(blocks))

    def study_of(self, scenarios: Sequence[Scenario], replications: Array) -> CheckedStudy:
        """Return the study with just these scenarios, and ``replications`` by (scenario, estimator).

        Its recorded spec lists them as cases, so that `verify` and `replay` can work from the store.
        """
        blocks = []
        for b, block in enumerate(self.study.record["scenarios"]):
            if cases := [_as_case(scenario) for scenario in scenarios if scenario.block == b]:
                blocks.append(
                    {k: v for k, v in block.items() if k not in ("grid", "filter")} | {"cases": cases}
                )
        study = self.study.with_replications(int(replications.max()))
        return replace(
            study,
            scenarios=tuple(scenarios),
            replications=replications,
            record=study.record | {"scenarios": blocks},
        )


def _as_case(scenario: Scenario) -> JsonValue:
    named = {factor: {name: scenario.factors[factor]} for factor, name in scenario.names.items()}
    return spec_to_record(scenario.factors | named)
