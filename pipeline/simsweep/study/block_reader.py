"""Check the blocks of a spec, and expand them into scenarios."""

import keyword
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from simsweep.code.loader import Loader
from simsweep.core import limits
from simsweep.core.errors import InputError, brief, suggest
from simsweep.core.fields import RESERVED_NAMES
from simsweep.core.problems import Place, Problems
from simsweep.core.rounding import intended_numbers
from simsweep.core.values import canonical, is_number, show, show_all
from simsweep.study.filters import check_spelling, read_filter
from simsweep.study.grid import cross, read_grid
from simsweep.study.levels import Level, read_level, with_intended_numbers
from simsweep.study.models import EXPECTED_MODEL, StudyModel, load_model, load_setup
from simsweep.study.scenarios import Block, BlockKeys, Scenario, scenario_id_of
from simsweep.study.truth import Truth, read_truth

#: Expanding stops after this many, since one mistake can be a problem in every cell of a huge grid.
_MAX_PROBLEMS = 1000


class Design(NamedTuple):
    models: list[StudyModel]
    blocks: list[Block]
    scenarios: list[Scenario]


def read_design(raw_blocks: list[object], loader: Loader, problems: Problems) -> Design:
    return _DesignReader(loader, problems).read(raw_blocks)


class _DesignReader:
    """Reads the blocks in turn. The block being read is always the last of ``blocks``.

    Where ``complete`` is false, a key of the block was refused. A factor that seems to be missing may be
    under that key, so it is not reported.
    """

    def __init__(self, loader: Loader, problems: Problems) -> None:
        self.models: list[StudyModel] = []
        self.blocks: list[Block] = []
        self.scenarios: list[Scenario] = []
        self._loader, self._problems = loader, problems
        self._place_by_id: dict[str, Place] = {}
        self._fractional: dict[int, set[str]] = defaultdict(set)
        #: By (model, factor, the text that tables show), the level's value.
        self._value_by_name: dict[tuple[int, str, str], object] = {}

    def read(self, raw_blocks: list[object]) -> Design:
        # All the models are loaded first, since a model's name depends on whether it has a namesake.
        problems, found = self._problems, []
        for i, raw in enumerate(raw_blocks):
            place: Place = ("scenarios", i)
            if isinstance(raw, dict):
                keys = problems.salvage(BlockKeys, raw, place)
                complete = all(key in keys.model_fields_set for key in raw)
                found.append((place, keys, self._read_model(keys, place), complete))
            else:
                problems.add(place, f"expected a block with `model` and `grid`, but found {brief(raw)}.")
        unnamed = [model for _, keys, model, _ in found if model and not keys.name]
        for place, keys, model, complete in found:
            named = model and model.renamed(keys.name or _distinct_name(model, unnamed))
            self._read_block(place, keys, named, complete)
        blocks = [replace(b, fractional=frozenset(self._fractional[b.model])) for b in self.blocks]
        return Design(self.models, blocks, self.scenarios)

    def _read_model(self, keys: BlockKeys, place: Place) -> StudyModel | None:
        key = "model"  # the key under which an error is reported
        try:
            if keys.model is None:
                raise InputError("'model' is missing. Name a built-in model, or file.py:function.")
            model = load_model(keys.model, self._loader)
            if keys.setup is None:
                return model
            key = "setup"
            return replace(model, setup=load_setup(keys.setup, model, self._loader))
        except InputError as error:
            self._problems.add((*place, key), str(error))
            return None

    def _read_block(self, place: Place, keys: BlockKeys, model: StudyModel | None, complete: bool) -> None:
        problems = self._problems
        room = (limits.SCENARIOS - len(self.scenarios)) // len(keys.cases or [{}])
        axes = read_grid(
            keys.grid, (*place, "grid"), problems, room, f"{limits.SCENARIOS:,} scenarios per study"
        )
        truth = read_truth(keys.truth, (*place, "truth"), self._loader, problems)
        if model is None:
            return
        cases = [{*keys.grid, *case, *model.defaults} for case in keys.cases or [{}]]
        factors, common = frozenset().union(*cases), frozenset(set.intersection(*cases))
        self.blocks.append(
            Block(place, self._add_model(model, place), truth, keys.estimators, factors, common)
        )
        before = len(self.scenarios), len(problems)
        try:
            keeps = None if keys.filter is None else read_filter(keys.filter, sorted(factors))
            self.blocks[-1] = replace(self.blocks[-1], passes_filter=keeps)
            if axes is not None:
                self._expand_block(axes, keys.cases, complete)
            if isinstance(keys.filter, str):
                model_number = self.blocks[-1].model
                texts = [(factor, name) for m, factor, name in self._value_by_name if m == model_number]
                check_spelling(keys.filter, texts)
            if keeps and axes is not None and before == (len(self.scenarios), len(problems)):
                raise InputError("no scenario meets it. Loosen it, or remove the block.")
        except InputError as error:
            problems.add((*place, "filter"), str(error))

    def _add_model(self, model: StudyModel, place: Place) -> int:
        for i, other in enumerate(self.models):
            if other.name == model.name:
                if _code_with_setup(other) != _code_with_setup(model):
                    self._problems.add(
                        place, f"another model is called '{model.name}' too. Give this block a `name`."
                    )
                return i
        self.models.append(model)
        return len(self.models) - 1

    def _expand_block(
        self, axes: dict[str, list[Any]], cases: list[dict[str, Any]] | None, complete: bool
    ) -> None:
        block, problems = self.blocks[-1], self._problems
        model = self.models[block.model]
        grid = {
            name: self._read_levels(name, values, (*block.place, "grid", name))
            for name, values in axes.items()
        }
        defaults = {name: Level(value) for name, value in model.defaults.items()}
        if block.passes_filter:
            grid = {name: with_intended_numbers(levels) for name, levels in grid.items()}
        intended = _intended_in_cases(cases or []) if block.passes_filter else {}
        for i, raw in enumerate(cases or [{}]):
            place = (*block.place, "cases", i) if cases else (*block.place, "grid")
            places = {key: (*block.place, "grid", key) for key in axes} | {key: (*place, key) for key in raw}
            for key in axes.keys() & raw.keys():
                problems.add(places[key], f"'{key}' is in the grid too. Give it in one place.")
            plain = {key: canonical(v.tolist()) if hasattr(v, "tolist") else v for key, v in raw.items()}
            case = {key: self._read_levels(key, [value], places[key]) for key, value in plain.items()}
            if not all([*grid.values(), *case.values()]):
                continue
            for key, (level,) in case.items():
                if intended.get(key) and is_number(level.value):
                    case[key] = [level._replace(intended=intended[key].get(level.value))]
            for where, message in _argument_problems(model, block.truth, places, place, complete):
                problems.add(where, message)
            for levels in cross(grid | case):
                if block.passes_filter is None or block.passes_filter(defaults | levels):
                    self._add_scenario(levels, place, places, complete)
                if len(problems) > _MAX_PROBLEMS:
                    return

    def _read_levels(self, name: str, values: list[object], place: Place) -> list[Level]:
        """Return a factor's levels, or an empty list after a problem."""
        try:
            if name in RESERVED_NAMES or name == "rng":
                raise InputError(f"simsweep uses the name '{name}' itself. Call the factor '{name}_'.")
            if not name.isidentifier() or keyword.iskeyword(name) or name.startswith("__"):
                raise InputError(
                    f"'{name}' cannot be a Python argument. Use letters, digits and _, and no keyword."
                )
            levels = [read_level(value) for value in values]
            for level in levels:
                self._note_level(name, level)
        except InputError as error:
            self._problems.add(place, str(error))
            return []
        return levels

    def _note_level(self, factor: str, level: Level) -> None:
        """Check that the level's name is unambiguous, and note whether it is fractional or an object."""
        block = self.blocks[-1]
        if level.name is not None or isinstance(level.value, str):
            name = level.name or level.value
            other = self._value_by_name.setdefault((block.model, factor, name), level.value)
            if other != level.value:
                raise InputError(
                    f"'{name}' stands for both {brief(other)} and {brief(level.value)}, which tables"
                    " could not tell apart. Give each level its own name."
                )
        if type(level.value) is float and math.isfinite(level.value):
            self._fractional[block.model].add(factor)
        if level.content is not None:
            content = self._loader.python_objects.describe(level.content)
            block.object_levels[factor, show(level.value)] = content.packed
            if level.value == level.name:  # only its name is recorded, which would hide an edit
                label = f"the level {level.name} of {factor}"
                self.models[block.model].level_digests[label] = content.code_digest

    def _add_scenario(
        self, levels: dict[str, Level], place: Place, places: dict[str, Place], complete: bool
    ) -> None:
        block = self.blocks[-1]
        model = self.models[block.model]
        factors = {name: level.value for name, level in levels.items()}
        model.function.check_factors(factors, self._problems, place, places, complete)
        if is_number(factors.get("n")) and factors["n"] < block.least_n[0]:
            self.blocks[-1] = replace(block, least_n=(factors["n"], places["n"]))
        new_id = scenario_id_of(model, factors)
        if first := self._place_by_id.get(new_id):
            # That place is ("scenarios", block, "grid") or ("scenarios", block, "cases", case).
            earlier = f"case {first[3]} of block {first[1]}" if len(first) > 3 else f"block {first[1]}"
            self._problems.add(
                place, f"duplicate scenario: {show_all(factors)} is in {earlier} too. Keep one."
            )
            return
        self._place_by_id[new_id] = place
        names = {name: level.name for name, level in levels.items() if level.name is not None}
        self.scenarios.append(Scenario(new_id, len(self.blocks) - 1, factors, *([names] if names else [])))


def _intended_in_cases(cases: list[dict[str, Any]]) -> dict[str, dict[float, float]]:
    """Return, by factor, the number that each level with a rounding error stands for."""
    names = {name for case in cases for name in case}
    return {name: intended_numbers(canonical(case.get(name)) for case in cases) for name in names}


def _code_with_setup(model: StudyModel) -> tuple[list[str], list[str]]:
    return model.function.code_identity, model.setup.function.code_identity if model.setup else []


def _distinct_name(model: StudyModel, others: list[StudyModel]) -> str:
    """Return the name of the model's function, with its file's name if another function has that name."""
    code = model.function.code_identity
    if any(other.name == model.name and other.function.code_identity != code for other in others):
        return model.function.qualified_name
    return model.name


def _argument_problems(
    model: StudyModel, truth: Truth, places: dict[str, Place], place: Place, complete: bool
) -> Iterator[tuple[Place, str]]:
    """Yield a problem for each factor that no function takes, and each argument that no factor gives.

    ``places`` locates each factor in the spec, and ``place`` the grid or the case.
    """
    given, used_elsewhere, signature = set(places), truth.arguments, model.signature
    if model.setup:
        given.add("setup")
        used_elsewhere |= model.setup.signature.argument_names(places)
        if "setup" in places:
            yield places["setup"], "this block has a `setup`, so no factor can have that name. Rename it."
        for name in set(model.setup.signature.required) - {"rng", *places, *model.defaults}:
            yield (*place[:2], "setup"), f"'{name}' is not a factor of this block. {suggest(name, places)}"
    yield from truth.missing_factors({*given, *model.defaults})
    if signature.first in given or signature.first in truth.arguments - {"rng"}:
        message = f"{signature.text} must take the random generator first. Expected {EXPECTED_MODEL}."
        yield (*place[:2], "model"), message
        return
    for name, where in places.items():
        if not signature.accepts(name) and name not in used_elsewhere:
            yield where, f"{signature.text} takes no '{name}'. {suggest(name, signature.named)}"
    for name in signature.required:
        if name not in given and complete:
            fix = "Give the block a `setup`" if name == "setup" else "Add it to the grid or the cases"
            yield place, f"{signature.text} needs '{name}'. {fix}."
