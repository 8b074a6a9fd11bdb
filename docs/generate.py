"""Write the reference pages that follow from the code: `python docs/generate.py`.

The pages are committed, so that they can be read in the repository. A test fails when they are out of date.
"""

import functools
import re
from collections.abc import Iterator
from pathlib import Path

import griffe

import renewcap

ROOT = Path(__file__).resolve().parents[1]
NOTICE = "<!-- Written by `python docs/generate.py`. Edit {source}, and run it again. -->"

SETTINGS_INTRODUCTION = """\
Choose a solver with `solver=NAME`, and change one of its settings with `solver.KEY=VALUE`. In Python, the
same keys are keyword arguments of `renewcap.solve`. A default of `null` leaves the choice to renewcap.

[The solvers](../explanation/solvers.md) says which to pick, and which setting to raise when an answer is not
accurate enough. The defaults here are those for a capacity model. Some differ for a system, a BSDE or a
control problem: add `--cfg job` to a command to see the values that it will use."""

API_INTRODUCTION = """\
These are the public names of the package: `import renewcap` gives them all, and everything else is private.
Each has a docstring with its arguments, result, errors and an example. Read it with `help(renewcap.solve)`,
by following the name to its source, or below on the site that `make docs` builds."""

# A class shows its documented members, except for those that the package alone calls.
HIDDEN_MEMBERS = {"detach", "outcome", "problem", "record"}
# Most members of these classes are the package's own, so the public ones are listed.
PUBLIC_MEMBERS = {"Model": ["load", "save"], "Rule": ["install"]}
PUBLIC_IN_LIGHTNING_CLASSES = ["solution", "evaluate"]

SETTING = re.compile(r"(?P<key>\w+):\s*(?P<default>.*?)(?:\s+#\s*(?P<comment>.*))?")


def settings_page() -> str:
    """Return a table for each file in conf/solver, with each key's default and comment."""
    lines = ["# Solver settings", "", NOTICE.format(source="conf/solver"), "", SETTINGS_INTRODUCTION]
    for file in sorted(ROOT.glob("conf/solver/*.yaml")):
        heading, _, body = file.read_text(encoding="utf-8").partition("\nname:")
        purpose = " ".join(re.findall(r"^# (?!@)(.*)", heading, re.MULTILINE))
        rows = [f"| `{key}` | `{default}` | {meaning} |" for key, default, meaning in _settings(body)]
        table = ["| key | default | meaning |", "|---|---|---|", *rows] if rows else ["It has no settings."]
        lines += ["", f"## `{file.stem}`", "", *([purpose, ""] if purpose else []), *table]
    return "\n".join(lines) + "\n"


def _settings(text: str) -> Iterator[tuple[str, str, str]]:
    """Yield each key of a YAML text with its value, and with the comments above and beside it."""
    above: list[str] = []
    for line in text.splitlines():
        if line.startswith("#"):
            above.append(line.lstrip("# "))
            continue
        if setting := SETTING.fullmatch(line):
            meaning = " ".join([*above, setting["comment"] or ""]).strip()
            yield setting["key"], setting["default"], _as_cell(meaning)
        above = []


def _as_cell(text: str) -> str:
    """Return plain text as the Markdown of a table cell, with the manual's pages as links."""
    text = re.sub(r"docs/([\w-]+/[\w-]+\.md)", r"[\1](../\1)", text)
    return re.sub(r"(?<![`\w])_target_", "`_target_`", text).replace("|", r"\|")


def api_page() -> str:
    """Return a table of the public names, and one of the classes that they return."""
    lines = ["# Python API", "", NOTICE.format(source="the docstrings"), "", API_INTRODUCTION]
    for title, objects in (("Public names", public_objects()), ("What they return", result_classes())):
        lines += ["", f"## {title}", "", "| name | purpose |", "|---|---|"]
        for each in objects:
            assert isinstance(each.filepath, Path)
            summary = each.docstring.value.split("\n\n")[0].replace("\n", " ") if each.docstring else ""
            source = each.filepath.relative_to(ROOT).as_posix()
            lines.append(f"| [`{each.name}`](../../{source}) | {_as_cell(summary)} |")
    return "\n".join(lines) + "\n"


@functools.cache
def _package() -> griffe.Module:
    """Read the package's source, without importing it."""
    package = griffe.load("renewcap", search_paths=[ROOT], try_relative_path=False, allow_inspection=False)
    assert isinstance(package, griffe.Module)
    return package


def public_objects() -> list[griffe.Object]:
    """Return the functions of `renewcap.__all__`, and then its classes."""
    objects = [_package()[name].final_target for name in renewcap.__all__]
    return sorted(objects, key=lambda each: (each.is_class, each.name.lower()))


def result_classes() -> list[griffe.Class]:
    """Return the classes that the public functions return, and the class of each kind of run."""
    public = public_objects()
    returned = {
        name.name
        for function in public
        if isinstance(function, griffe.Function) and isinstance(function.returns, griffe.Expr)
        for name in function.returns.iterate(flat=True)
        if isinstance(name, griffe.ExprName)
    }
    classes = [
        each
        for each in _classes(_package())
        if each.name in returned or "BaseRun" in {ancestor.name for ancestor in each.mro()}
    ]
    return sorted((each for each in classes if each not in public), key=lambda each: each.name)


def public_members(owner: griffe.Object) -> list[str]:
    """Return the names of the methods and properties to show for a public class."""
    if not owner.is_class or owner.name.endswith("DataModule"):
        return []
    if owner.name in PUBLIC_MEMBERS:
        return PUBLIC_MEMBERS[owner.name]
    documented = [name for name, member in owner.all_members.items() if member.docstring]
    if owner.name.endswith("Module"):
        return [name for name in documented if name in PUBLIC_IN_LIGHTNING_CLASSES]
    return [name for name in documented if not name.startswith("_") and name not in HIDDEN_MEMBERS]


def _classes(module: griffe.Module) -> Iterator[griffe.Class]:
    for member in module.members.values():
        if isinstance(member, griffe.Class):
            yield member
        elif isinstance(member, griffe.Module):
            yield from _classes(member)


PAGES = {"docs/reference/api.md": api_page, "docs/reference/settings.md": settings_page}

if __name__ == "__main__":
    for path, page in PAGES.items():
        (ROOT / path).write_text(page(), encoding="utf-8")
