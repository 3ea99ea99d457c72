"""The statements in local modules that a name depends on, found by reading the source.

Only these statements make up a fingerprint. So editing one estimator does not put the others in its file out
of date, and neither do comments, docstrings or layout. A statement that may or may not matter is included.
"""

import ast
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from simsweep.code.digests import digest
from simsweep.code.python.bundle import Bundle, imported_from, imported_names
from simsweep.code.source import LabelsAndTexts

#: A name such as `np.linalg.solve`, split at its dots.
DottedName = tuple[str, ...]
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
#: Code that calls one of these may use any name in its module.
_DYNAMIC_LOOKUPS = {"globals", "eval", "exec"}
_STAR = "*"
#: Modules that import each other could otherwise make a dotted name grow without end.
_MAX_NAME_PARTS = 19


def normalized_code(node: ast.AST) -> str:
    """Return the code without its docstrings, comments and layout. The node loses its docstrings too."""
    for part in ast.walk(node):
        if isinstance(part, _DEFINITIONS):
            part.body = [statement for statement in part.body if not _is_docstring(statement)] or [ast.Pass()]
    return ast.unparse(node)


def module_digests(bundle: Bundle) -> dict[str, str]:
    """By file, a digest of all its code. It covers uses that `ReachedCode` misses, as in a formula."""
    digests: dict[str, str] = {}
    for name in sorted(bundle.modules):
        tree, file = bundle.tree(name), bundle.file_name(name)
        tree.body = [statement for statement in tree.body if not _is_docstring(statement)]
        digests[file] = digest(digests.get(file, "") + normalized_code(tree))
    return digests


def digests_of_possibly_reached_code(bundle: Bundle, functions: LabelsAndTexts) -> dict[str, str]:
    """Return for each function a digest of its definitions, and of all else that might bear on them.

    That adds two things to a fingerprint: the names in formulas, within the code or among its texts, and the
    top-level statements of any module that could change something as they run, such as a registry.
    """
    reach, modules, digests = ReachedCode(bundle, widely=True), defaultdict(list), {}
    for name in bundle.modules:
        modules[bundle.file_name(name)].append(name)
    for key, (labels, texts) in functions.items():
        words = {word for text in texts for word in _words_in_formula(text)}
        reach.forget()
        for module in bundle.modules:
            reach.add(module, ("",))
        for label in labels:
            file, _, name = label.removeprefix("setup ").partition(":")
            for module in modules.get(file, ()):
                for word in (name, *words):
                    reach.add(module, (word,))
        digests[key] = digest(str(sorted(reach.digests.values())))
    return digests


def _words_in_formula(text: object) -> list[str]:
    """Return the names in a text that may be a formula or a query, such as "y ~ scaled(x)" or "x > @K"."""
    return re.findall(r"[^\W\d]\w*", text) if isinstance(text, str) and re.search(r"[~@(]", text) else []


@dataclass
class _ModuleIndex:
    #: By name, the top-level statements that set or change it. The key "" has those that may change any.
    statements: dict[str, list[ast.stmt]] = field(default_factory=lambda: defaultdict(list))
    #: By imported name, the full dotted names that it may stand for.
    imports: dict[str, list[DottedName]] = field(default_factory=lambda: defaultdict(list))


class ReachedCode:
    """Gathers a digest for each definition reached, under a label such as "helpers.py:trim"."""

    def __init__(self, bundle: Bundle, widely: bool = False) -> None:
        """With ``widely``, also gather what `digests_of_possibly_reached_code` adds to a fingerprint."""
        self.digests: dict[str, str] = {}
        self._bundle, self._widely = bundle, widely
        self._modules: dict[str, _ModuleIndex] = {}
        self._seen: set[tuple[str, DottedName]] = set()

    def add(self, module: str, path: DottedName = ()) -> None:
        """Include a module's dotted name, or else the whole module, with all that it depends on."""
        todo = [(module, path)]
        while todo:
            module, path = item = todo.pop()
            if item not in self._seen and module in self._bundle.modules and len(path) <= _MAX_NAME_PARTS:
                self._seen.add(item)
                todo += self._visit(*item)

    def forget(self) -> None:
        """Start afresh, without reading the modules again."""
        self.digests, self._seen = {}, set()

    def _visit(self, name: str, path: DottedName) -> Iterator[tuple[str, DottedName]]:
        """Note the digest of a name in the module ``name``, and yield each (module, name) that it uses."""
        module = self._modules[name] = self._modules.get(name) or self._index_module(name)
        if not path or path[0] in _DYNAMIC_LOOKUPS:
            yield from ((name, (key,)) for key in [*module.statements, *module.imports])
            return
        head, rest = path[0], path[1:]
        label = f"{self._bundle.file_name(name)}:{head or 'top level'}"
        yield from ((name, ("",)), (f"{name}.{head}", rest))
        texts = [normalized_code(statement) for statement in module.statements.get(head, [])]
        for target in module.imports.get(head, []):
            yield self._split_at_module(target + rest)
            if head != _STAR and (target[0] not in self._bundle.modules or target[-1] != head):
                texts.append(f"import {'.'.join(target)} as {head}")
        if not texts:
            yield from (self._split_at_module(target + path) for target in module.imports.get(_STAR, []))
            return
        self.digests[label] = digest("\n".join(dict.fromkeys(texts)))
        for statement in module.statements.get(head, []):
            inner = _import_bindings(statement, self._bundle.package(name))
            for used in _names_used(statement):
                yield name, used
                yield from (
                    self._split_at_module(target + used[1:]) for bound, target in inner if bound == used[0]
                )
            for call in (node for node in ast.walk(statement) if isinstance(node, ast.Call)):
                yield from ((imported, ()) for imported in imported_names(call, ""))
            for node in ast.walk(statement) if self._widely else ():
                if isinstance(node, ast.Constant):
                    yield from ((name, (word,)) for word in _words_in_formula(node.value))

    def _may_have_side_effects(self, module: _ModuleIndex, statement: ast.stmt) -> bool:
        """Whether a top-level statement runs the user's own code, or changes an object in place."""
        if isinstance(statement, _DEFINITIONS):  # a decorator or a base class may register it
            heads = [*statement.decorator_list, *getattr(statement, "bases", ())]
            heads += [keyword.value for keyword in getattr(statement, "keywords", ())]
            return any(self._is_own(module, path) for head in heads for path in _names_used(head))
        stores = (node for node in ast.walk(statement) if isinstance(node, ast.Attribute | ast.Subscript))
        return (
            isinstance(statement, ast.AugAssign)
            or any(not isinstance(node.ctx, ast.Load) for node in stores)
            or any(self._is_own(module, path) for path in _calls_in(statement))
        )

    def _is_own(self, module: _ModuleIndex, path: DottedName) -> bool:
        """Whether a dotted name stands for something of the user's, and not of a library."""
        imported = [*module.imports.get(path[0], ()), *module.imports.get(_STAR, ())]
        return path[0] in module.statements or any(target[0] in self._bundle.modules for target in imported)

    def _split_at_module(self, path: DottedName) -> tuple[str, DottedName]:
        """Split a dotted name after its longest local module."""
        cut = next((k for k in range(len(path), 0, -1) if ".".join(path[:k]) in self._bundle.modules), 0)
        return ".".join(path[:cut]), path[cut:]

    def _index_module(self, name: str) -> _ModuleIndex:
        module, body = _ModuleIndex(), self._bundle.tree(name).body
        functions = {
            statement.name: statement for statement in body if isinstance(statement, ast.FunctionDef)
        }
        # The variables that may hold something mutable, such as a list or a dictionary.
        containers = {
            target.id
            for statement in body
            if isinstance(statement, ast.Assign | ast.AnnAssign)
            and not isinstance(statement.value, ast.Constant)
            for target in ast.walk(statement)
            if isinstance(target, ast.Name) and isinstance(target.ctx, ast.Store)
        }
        for statement in body:
            if _is_docstring(statement) or (
                isinstance(statement, ast.If) and "__name__ ==" in ast.unparse(statement.test)
            ):
                continue
            if not isinstance(statement, _DEFINITIONS):
                for bound, target in _import_bindings(statement, self._bundle.package(name)):
                    module.imports[bound].append(target)
            if isinstance(statement, _DEFINITIONS):
                module.statements[statement.name].append(statement)
                # A decorator may file the definition in a registry.
                used = {path[0] for decorator in statement.decorator_list for path in _names_used(decorator)}
                used |= {path[0] for key in used & set(functions) for path in _names_used(functions[key])}
                for key in used & containers:
                    module.statements[key].append(statement)
            elif not isinstance(statement, ast.Import | ast.ImportFrom):
                for key in _names_changed(statement, containers):
                    module.statements["" if key in module.imports else key].append(statement)
            if self._widely and self._may_have_side_effects(module, statement):
                module.statements[""].append(statement)
        return module


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _import_bindings(statement: ast.stmt, package: str) -> list[tuple[str, DottedName]]:
    """Return each name that an import in the statement binds, with the full name that it stands for."""
    found = []
    for node in ast.walk(statement):
        if isinstance(node, ast.Import):
            for alias in node.names:
                path = tuple(alias.name.split("."))
                found.append((alias.asname, path) if alias.asname else (path[0], path[:1]))
        elif isinstance(node, ast.ImportFrom):
            base = tuple(imported_from(node, package).split("."))
            found += [(a.asname or a.name, base if a.name == _STAR else (*base, a.name)) for a in node.names]
    return found


def _dotted_name(node: ast.AST) -> DottedName:
    if isinstance(node, ast.Attribute):
        return (*start, node.attr) if (start := _dotted_name(node.value)) else ()
    return (node.id,) if isinstance(node, ast.Name) else ()


def _calls_in(statement: ast.stmt) -> list[DottedName]:
    calls = (node for node in ast.walk(statement) if isinstance(node, ast.Call))
    return [path for call in calls if (path := _dotted_name(call.func))]


def _names_used(node: ast.AST) -> set[DottedName]:
    """The dotted names in the code, other than a function's own arguments and variables."""
    if path := _dotted_name(node):
        return {path}
    used = {path for child in ast.iter_child_nodes(node) for path in _names_used(child)}
    if isinstance(node, ast.FunctionDef | ast.Lambda):
        own = {part.arg for part in ast.walk(node.args) if isinstance(part, ast.arg)}
        for statement in node.body if isinstance(node.body, list) else []:
            if isinstance(statement, ast.Assign):
                own |= {target.id for target in statement.targets if isinstance(target, ast.Name)}
        own -= {name for part in ast.walk(node) if isinstance(part, ast.Global) for name in part.names}
        outside = [node.args, *getattr(node, "decorator_list", [])]
        return {path for path in used if path[0] not in own}.union(*map(_names_used, outside))
    return used


def _names_changed(statement: ast.stmt, containers: set[str]) -> set[str]:
    """The names that a top-level statement may set or change; "" if it may change anything."""
    changed = set()
    for node in ast.walk(statement):
        if isinstance(node, _DEFINITIONS):
            changed.add(node.name)
        elif isinstance(getattr(node, "ctx", None), ast.Store | ast.Del):
            while isinstance(node, ast.Attribute | ast.Subscript | ast.Starred):
                node = node.value
            changed |= {node.id} if isinstance(node, ast.Name) else set()
        elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            called = _dotted_name(node.value.func) or ("",)
            if called != ("print",):
                changed.add(called[0] if called[0] in containers and len(called) > 1 else "")
    return changed
