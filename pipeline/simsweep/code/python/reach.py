"""The statements in local modules that a name depends on, found by reading the source.

So editing one estimator does not put the others in its file out of date, and neither do comments,
docstrings or layout. Where the reading cannot tell, it includes too much.
"""

import ast
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from simsweep.code.digests import digest
from simsweep.code.python.bundle import Bundle, imported_names, origin

Path = tuple[str, ...]  # a dotted name
_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_DYNAMIC = {"globals", "eval", "exec"}
_EVERYTHING = "*"


def normal_text(node: ast.AST) -> str:
    """The code without its docstrings, comments and layout."""
    for part in ast.walk(node):
        if isinstance(part, _DEFINITIONS):
            part.body = [statement for statement in part.body if not _is_text(statement)] or [ast.Pass()]
    return ast.unparse(node)


def module_digests(bundle: Bundle) -> dict[str, str]:
    """By file, a digest of all its code. It covers what the reading below misses, such as a formula."""
    digests: dict[str, str] = {}
    for name in sorted(bundle.modules):
        tree, file = bundle.tree(name), bundle.file_name(name)
        tree.body = [statement for statement in tree.body if not _is_text(statement)]
        digests[file] = digest(digests.get(file, "") + normal_text(tree))
    return digests


@dataclass
class _Module:
    #: By name, the top-level statements that set or change it. Those under "" count for every name.
    statements: dict[str, list[ast.stmt]] = field(default_factory=lambda: defaultdict(list))
    #: By name, what it was imported from.
    imports: dict[str, list[Path]] = field(default_factory=lambda: defaultdict(list))


class Reach:
    """Gathers ``parts``: a digest for each definition reached, under a label such as "helpers.py:trim"."""

    def __init__(self, bundle: Bundle) -> None:
        self.parts: dict[str, str] = {}
        self._bundle = bundle
        self._modules: dict[str, _Module] = {}
        self._seen: set[tuple[str, Path]] = set()

    def add(self, module: str, path: Path = ()) -> None:
        """Include a dotted name of a module, or the whole module."""
        todo = [(module, path)]
        while todo:
            if (
                (item := todo.pop()) not in self._seen
                and item[0] in self._bundle.modules
                and len(item[1]) < 20
            ):
                self._seen.add(item)
                todo += self._visit(*item)

    def _visit(self, name: str, path: Path) -> Iterator[tuple[str, Path]]:
        module = self._modules[name] = self._modules.get(name) or self._index(name)
        if not path or path[0] in _DYNAMIC:
            yield from ((name, (key,)) for key in [*module.statements, *module.imports])
            return
        head, rest = path[0], path[1:]
        label = f"{self._bundle.file_name(name)}:{head or 'top level'}"
        yield from ((name, ("",)), (f"{name}.{head}", rest))
        texts = [normal_text(statement) for statement in module.statements.get(head, [])]
        for target in module.imports.get(head, []):
            yield self._resolve(target + rest)
            if head != _EVERYTHING and (target[0] not in self._bundle.modules or target[-1] != head):
                texts.append(f"import {'.'.join(target)} as {head}")
        if not texts:
            yield from (self._resolve(target + path) for target in module.imports.get(_EVERYTHING, []))
            return
        self.parts[label] = digest("\n".join(dict.fromkeys(texts)))
        for statement in module.statements.get(head, []):
            inner = _imports(statement, self._bundle.package(name))
            for used in _uses(statement):
                yield name, used
                yield from (self._resolve(target + used[1:]) for bound, target in inner if bound == used[0])
            for call in (node for node in ast.walk(statement) if isinstance(node, ast.Call)):
                yield from ((imported, ()) for imported in imported_names(call, ""))

    def _resolve(self, path: Path) -> tuple[str, Path]:
        """Split a dotted name after its longest local module."""
        cut = next((k for k in range(len(path), 0, -1) if ".".join(path[:k]) in self._bundle.modules), 0)
        return ".".join(path[:cut]), path[cut:]

    def _index(self, name: str) -> _Module:
        module, body = _Module(), self._bundle.tree(name).body
        functions = {
            statement.name: statement for statement in body if isinstance(statement, ast.FunctionDef)
        }
        containers = {
            target.id
            for statement in body
            if isinstance(statement, ast.Assign | ast.AnnAssign)
            and not isinstance(statement.value, ast.Constant)
            for target in ast.walk(statement)
            if isinstance(target, ast.Name) and isinstance(target.ctx, ast.Store)
        }
        for statement in body:
            if _is_text(statement) or (
                isinstance(statement, ast.If) and "__name__ ==" in ast.unparse(statement.test)
            ):
                continue
            if not isinstance(statement, _DEFINITIONS):
                for bound, target in _imports(statement, self._bundle.package(name)):
                    module.imports[bound].append(target)
            if isinstance(statement, _DEFINITIONS):
                module.statements[statement.name].append(statement)
                # A decorator may file the definition in a registry.
                used = {path[0] for decorator in statement.decorator_list for path in _uses(decorator)}
                used |= {path[0] for key in used & set(functions) for path in _uses(functions[key])}
                for key in used & containers:
                    module.statements[key].append(statement)
            elif not isinstance(statement, ast.Import | ast.ImportFrom):
                for key in _changes(statement, containers):
                    module.statements["" if key in module.imports else key].append(statement)
        return module


def _is_text(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _imports(statement: ast.stmt, package: str) -> list[tuple[str, Path]]:
    found = []
    for node in ast.walk(statement):
        if isinstance(node, ast.Import):
            for alias in node.names:
                path = tuple(alias.name.split("."))
                found.append((alias.asname, path) if alias.asname else (path[0], path[:1]))
        elif isinstance(node, ast.ImportFrom):
            base = tuple(origin(node, package).split("."))
            found += [
                (a.asname or a.name, base if a.name == _EVERYTHING else (*base, a.name)) for a in node.names
            ]
    return found


def _dotted(node: ast.AST) -> Path:
    if isinstance(node, ast.Attribute):
        return (*start, node.attr) if (start := _dotted(node.value)) else ()
    return (node.id,) if isinstance(node, ast.Name) else ()


def _uses(node: ast.AST) -> set[Path]:
    """The dotted names in the code, less a function's own arguments and variables."""
    if path := _dotted(node):
        return {path}
    used = {path for child in ast.iter_child_nodes(node) for path in _uses(child)}
    if isinstance(node, ast.FunctionDef | ast.Lambda):
        own = {part.arg for part in ast.walk(node.args) if isinstance(part, ast.arg)}
        for statement in node.body if isinstance(node.body, list) else []:
            if isinstance(statement, ast.Assign):
                own |= {target.id for target in statement.targets if isinstance(target, ast.Name)}
        own -= {name for part in ast.walk(node) if isinstance(part, ast.Global) for name in part.names}
        outside = [node.args, *getattr(node, "decorator_list", [])]
        return {path for path in used if path[0] not in own}.union(*map(_uses, outside))
    return used


def _changes(statement: ast.stmt, containers: set[str]) -> set[str]:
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
            called = _dotted(node.value.func) or ("",)
            if called != ("print",):
                changed.add(called[0] if called[0] in containers and len(called) > 1 else "")
    return changed
