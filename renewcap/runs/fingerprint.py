"""A hash of a user's code, so that results from before and after an edit are never mixed.

It covers the class or function, and whatever it uses by name: in its own file, and in the user's other files.
Comments, layout and the rest of a file do not count. Neither do installed libraries, or data that it reads.
"""

import ast
import hashlib
import importlib.util
import inspect
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType
from typing import Any

LIBRARIES = ("renewcap", "torch", "pytorch_lightning")
EVERYTHING = "*"  # stands for all the names of a module


def fingerprint(code: Any, dotted: str) -> str | None:
    """Hash the class or function `code`, whose name is `dotted`. None if it is in one of `LIBRARIES`."""
    module, _, name = dotted.rpartition(".")
    if hasattr(code, "__qualname__"):  # a class or a function knows where it was written
        module, name = code.__module__ or "", code.__qualname__.partition(".")[0]
    if module.partition(".")[0] in LIBRARIES:
        return None
    statements = set(_statements(module, name if name.isidentifier() else EVERYTHING, module, set()))
    parts = sorted(statements or _compiled(code, set()))
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


def _statements(module: str, name: str, root: str, seen: set[tuple[str, str]]) -> Iterator[str]:
    """Yield the source of the top-level statements that define `name`, and of those that they depend on.

    `root` is the module of the user's class, and `seen` has the (module, name) pairs that were visited.
    """
    if (module, name) in seen or not (file := _own_file(module, root)):
        return
    seen.add((module, name))
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    try:
        body = ast.parse(file.read_bytes()).body
    except (OSError, SyntaxError):
        return
    definitions = [(statement, _bound(statement)) for statement in body]
    wanted, pending = {name}, [name]
    while pending:
        current = pending.pop()
        for statement, bound in definitions:
            if not (current in bound or EVERYTHING in (current, *bound)):
                continue
            if not isinstance(statement, ast.Import | ast.ImportFrom):
                yield ast.unparse(statement)
            for node in ast.walk(statement):
                if isinstance(node, ast.Name) and node.id not in wanted:
                    wanted.add(node.id)
                    pending.append(node.id)
                only = current if node is statement else EVERYTHING
                for source, imported in _imports(node, package, only):
                    yield f"{source}:{imported}"
                    yield from _statements(source, imported, root, seen)
                    yield from _statements(f"{source}.{imported}", EVERYTHING, root, seen)


def _bound(node: ast.AST) -> set[str]:
    """Return the global names that a statement sets or changes."""
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        return {node.name}
    if isinstance(node, ast.alias):
        return {node.asname or node.name.partition(".")[0]}
    stores = isinstance(getattr(node, "ctx", None), ast.Store)
    calls = isinstance(node, ast.Expr) and isinstance(getattr(node.value, "func", None), ast.Attribute)
    if stores or calls:  # x = ..., x.y[0] = ..., x.update(...)
        while inner := getattr(node, "value", None) or getattr(node, "func", None):
            node = inner if isinstance(inner, ast.AST) else ast.Pass()
        return {node.id} if isinstance(node, ast.Name) else set(_bound_below(node))
    return set(_bound_below(node))


def _bound_below(node: ast.AST) -> Iterator[str]:
    """Yield the names that the parts of a statement set, except under `if __name__ == "__main__"`."""
    if not (isinstance(node, ast.If) and "__name__" in ast.unparse(node.test)):
        for child in ast.iter_child_nodes(node):
            yield from _bound(child)


def _imports(node: ast.AST, package: str, only: str) -> Iterator[tuple[str, str]]:
    """Yield (module, name) for what an import binds to the name `only`, which may be `EVERYTHING`."""
    for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
        if only == EVERYTHING or _bound(alias) & {only, EVERYTHING}:
            if isinstance(node, ast.Import):
                yield alias.name, EVERYTHING
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    source = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                    yield source, only if alias.name == EVERYTHING else alias.name


def _own_file(module: str, root: str) -> Path | None:
    """Return the file of `module` if it is the user's: in the package of `root`, or not installed."""
    top, *below = module.split(".")
    if top in LIBRARIES or top in sys.stdlib_module_names or not top:
        return None
    # Looked up without importing, and alike whether or not a function has imported it by now.
    loaded = sys.modules.get(top)
    spec = getattr(loaded, "__spec__", None) if loaded else importlib.util.find_spec(top)
    files = [getattr(loaded, "__file__", None) or (spec and spec.origin)]
    if below:
        places = [Path(place, *below) for place in getattr(spec, "submodule_search_locations", None) or ()]
        files = [file for place in places for file in (place.with_suffix(".py"), place / "__init__.py")]
    file = next((Path(file) for file in files if file and Path(file).is_file()), None)
    if file is None or file.suffix != ".py":
        return None
    installed = "site-packages" in file.parts or file.is_relative_to(sysconfig.get_path("purelib"))
    return None if installed and top != root.partition(".")[0] else file


def _compiled(code: Any, seen: set[int]) -> Iterator[str]:
    """Yield the bytecode and constants of `code`, for what was typed into a notebook and has no file."""
    if id(code) in seen:
        return
    seen.add(id(code))
    if isinstance(code, CodeType):
        constants = [sorted(c, key=repr) if isinstance(c, frozenset) else c for c in code.co_consts]
        yield f"{code.co_code!r} {code.co_names} {[c for c in constants if not isinstance(c, CodeType)]}"
        parts: list[Any] = [constant for constant in constants if isinstance(constant, CodeType)]
    elif getattr(code, "__module__", "renewcap").partition(".")[0] in (*LIBRARIES, *sys.stdlib_module_names):
        return
    elif inspect.isclass(code):
        members = [getattr(member, "__func__", member) for member in vars(code).values()]
        parts = [*code.__bases__, *filter(inspect.isfunction, members)]
    elif inspect.isfunction(code):
        used = inspect.getclosurevars(code)
        named = {**used.globals, **used.nonlocals}
        yield repr([pair for pair in sorted(named.items()) if isinstance(pair[1], int | float | str)])
        parts = [
            code.__code__,
            *(x for x in named.values() if getattr(x, "__module__", 0) == code.__module__),
        ]
    else:
        return
    for part in parts:
        yield from _compiled(part, seen)
