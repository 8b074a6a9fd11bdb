"""The manual is true: its examples run, its links lead somewhere, and its reference pages match the code.

The code blocks of a page run in order, in one empty folder and on small settings:

- `sh`: each line is a command. It may end in `> FILE`.
- `python`: the blocks share their variables.
- `yaml`: a block that starts with `# PATH.yaml` is written to that file. Any other is only parsed.
- `text` and other languages are not run.
"""

import re
import runpy
import shlex
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from commands import call
from fits import hasty
from matplotlib.figure import Figure
from problems import ROOT, model

from renewcap._utils.schema import Schema
from renewcap.scenarios.synthetic import simulate_hours
from renewcap.solvers.contract import solvers

PAGES = {
    page.relative_to(ROOT).as_posix().removeprefix("docs/"): page
    for page in [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
}

# The settings that replace a page's own, by solver. A key that a solver's settings lack is skipped.
SMALL = {
    "dbdp_jump": {"steps": 2, "paths": 64, "first_updates": 3, "updates": 2, "tolerance": 1.0},
    "deep_control": {"updates": 2, "batch_size": 4, "guided": False},
    "grid": {"points": 8},
    "evaluation": {"paths": 20},
}
# What a page needs on top of those.
SMALL_BY_PAGE = {
    "how-to/change-the-model.md": {"deep_control": {"steps": 1, "tolerance": 1.0}},
    "reference/control-problems.md": {"deep_control": {"steps": 2, "tolerance": 1.0}},
    "how-to/solve-bsde.md": {"dbdp_jump": {"steps": 5, "paths": 1024}, "evaluation": {"paths": 200}},
}
# Arguments that are added to a command, to keep it short and in this process.
EXTRA_ARGUMENTS = {
    "sweep": ["hardware.workers=1"],
    "compare": ["--paths=8", "--bound-paths=2"],
}
OTHER_PROGRAMS = ("source", "pip", "tensorboard")


def code_blocks(text):
    """The language and the code of each block that is run."""
    return re.findall(r"^```(sh|python|yaml)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def read(file):
    return file.read_text(encoding="utf-8")


def shrink(parsed, small):
    """`parsed`, with the values in `small` if it is a solver's settings or holds an `evaluation`."""
    fields = type(parsed).model_fields
    if "weather" in fields and parsed.weather.model:  # a system on simulated weather
        return parsed.model_copy(update={"weather": parsed.weather.model_copy(update={"years": 1})})
    if "evaluation" in fields:
        return parsed.model_copy(
            update={"evaluation": parsed.evaluation.model_copy(update=small["evaluation"])}
        )
    values = small.get(parsed.name, {}) if "name" in fields else {}
    return (
        parsed.model_copy(update={key: values[key] for key in values if key in fields}) if values else parsed
    )


@pytest.fixture
def clone(name, scratch, small_pilot, monkeypatch):
    """A folder with the examples in it, where every solver is small.

    All settings pass through `Schema.parse`, from commands and from Python alike. They are replaced after it,
    so that what the page wrote is still validated.
    """
    for_page = SMALL_BY_PAGE.get(name, {})
    small = {solver: SMALL.get(solver, {}) | for_page.get(solver, {}) for solver in SMALL | for_page}
    parse = Schema.parse.__func__
    monkeypatch.setattr(
        Schema, "parse", classmethod(lambda *args, **kwargs: shrink(parse(*args, **kwargs), small))
    )
    # Figures are still built, but a blank one is saved in their place: drawing takes longer than a small run.
    monkeypatch.setattr(Figure, "savefig", staticmethod(Figure(figsize=(0.1, 0.1)).savefig))
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("examples").symlink_to(ROOT / "examples")
    with hasty():
        yield


def write_smard_files():
    """The tutorial's three downloads, with SMARD's headers and simulated values."""
    days, rng = pd.date_range("2019-01-01", "2019-12-31"), np.random.default_rng(0)
    hours = simulate_hours(model("germany"), days, rng).clip(upper=[1, 1, 1, np.inf])
    installed = pd.Series({"Wind Offshore": 8e3, "Wind Onshore": 57e3, "Photovoltaik": 63e3})
    tables = {
        "generation": (hours.iloc[:, :3].set_axis(installed.index, axis=1) * installed, "MWh"),
        "load": (hours["demand"].to_frame("Gesamt (Netzlast)"), "MWh"),
        "capacity": (pd.DataFrame([installed] * 5, pd.date_range("2019", periods=5, freq="YS")), "MW"),
    }
    for name, (table, unit) in tables.items():
        table = table.add_suffix(f" [{unit}]").round(2)
        table.to_csv(
            f"{name}.csv", sep=";", decimal=",", index_label="Datum von", date_format="%d.%m.%Y %H:%M"
        )


def run_line(line):
    match shlex.split(line, comments=True):
        case []:
            pass
        case ["make", target, *_]:
            assert f"\n{target}:" in read(ROOT / "Makefile")
        case ["python", script, *arguments] if script.startswith("examples/"):
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(sys, "argv", [script, *arguments])
                runpy.run_path(script, run_name="__main__")
        case ["renewcap", command, *arguments, ">", file]:
            Path(file).write_text(run_command(command, arguments), encoding="utf-8")
        case ["renewcap", command, *arguments]:
            run_command(command, arguments)
        case ["python", "train.py" | "sweep.py" as script, *arguments]:
            run_command(script.removesuffix(".py"), arguments)
        case [program, *_]:
            assert program in OTHER_PROGRAMS, line


def run_command(command, arguments):
    """What `renewcap COMMAND ARGUMENTS` prints. It must succeed."""
    extra = EXTRA_ARGUMENTS.get("sweep" if "-m" in arguments else command, [])
    if command == "sweep" and all(argument.startswith("hydra.") for argument in arguments):
        extra = [*extra, "sweep.points=3"]  # in place of the paper's 20 thresholds
    if "hardware=slurm" in arguments:  # there is no cluster, so its config is only composed
        extra = ["--cfg", "hydra"]
    outcome = call(command, *arguments, *extra)
    assert outcome.code == 0, f"renewcap {command} {shlex.join(arguments)}\n{outcome.err}"
    return outcome.out


def write_yaml(code):
    yaml.safe_load(code)
    heading, _, content = code.partition("\n")
    if path := re.fullmatch(r"# (\S+\.yaml)", heading):
        file = Path(path[1])
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(content, encoding="utf-8")


@pytest.mark.usefixtures("clone")
@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if code_blocks(read(page))])
def test_a_page_can_be_followed(name):
    if name == "tutorial/germany.md":
        write_smard_files()
    variables = {"__name__": PAGES[name].stem}
    for language, code in code_blocks(read(PAGES[name])):
        if language == "python":
            exec(code, variables)
        elif language == "yaml":
            write_yaml(code)
        else:
            for line in code.replace("\\\n", "").splitlines():
                run_line(line)


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    page = PAGES[name]
    for link in re.findall(r'(?:\]\(|src=")(?!https:)([^)"]+)', read(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchor in anchors, link


def test_the_index_links_to_every_page():
    linked = re.findall(r"\]\(([^)#]+)", read(PAGES["index.md"]))
    assert [name for name in PAGES if "/" in name and name not in linked] == []


def test_every_page_named_in_the_code_exists():
    folders = ("renewcap", "conf", "examples", "benchmarks")
    missing = [
        f"{file.relative_to(ROOT)} names {page}"
        for folder in folders
        for file in (ROOT / folder).rglob("*")
        if file.suffix in (".py", ".yaml", ".html")
        for page in re.findall(r"docs/[\w/-]+\.md", read(file))
        if not (ROOT / page).exists()
    ]
    assert not missing, "\n".join(missing)


def test_every_command_is_in_the_table_of_commands():
    commands = re.findall(r"^  (\w+) ", call("--help").out, re.MULTILINE)
    listed = re.findall(r"^\| `(\w+)` \|", read(PAGES["reference/commands.md"]), re.MULTILINE)
    assert commands and set(commands) <= set(listed)


@pytest.mark.parametrize("solver", solvers())
def test_every_setting_is_listed_with_its_default_and_meaning(solver):
    section = read(PAGES["reference/settings.md"]).split(f"## `{solver}`\n")[1].split("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \| `(.*?)` \| (.*) \|$", section, re.MULTILINE)
    settings = solvers()[solver].settings
    assert {key for key, _, _ in rows} == set(settings.model_fields) - {"name"}
    assert settings.parse({key: yaml.safe_load(default) for key, default, _ in rows}) == settings()
    assert [key for key, _, meaning in rows if not meaning] == []


@pytest.fixture(scope="module")
def generate():
    """The module docs/generate.py, which needs the `docs` extra."""
    pytest.importorskip("griffe")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "docs")
        import generate
    return generate


def test_the_generated_pages_are_up_to_date(generate):
    for path, page in generate.PAGES.items():
        assert read(ROOT / path) == page(), "run `python docs/generate.py`"


def missing_sections(documented, needs_example):
    """The sections that the docstring of a griffe function or class should have, and lacks."""
    text = documented.docstring.value if documented.docstring else ""
    needed = ["Example"] if needs_example else []
    if documented.is_function:
        if any(parameter.name not in ("self", "cls") for parameter in documented.parameters):
            needed.append("Args")
        if str(documented.returns) != "None":
            needed.append("Returns")
    else:
        needed.append("Args|Attributes")
    return [section for section in needed if not re.search(rf"^({section}):$", text, re.MULTILINE)]


def test_public_docstrings_give_arguments_result_and_an_example(generate):
    missing = {each.name: missing_sections(each, needs_example=True) for each in generate.public_objects()}
    for owner in [*generate.public_objects(), *generate.result_classes()]:
        for name in generate.public_members(owner):
            if (member := owner.all_members[name]).is_function:
                missing[f"{owner.name}.{name}"] = missing_sections(member, needs_example=False)
    assert {name: sections for name, sections in missing.items() if sections} == {}


def test_the_examples_in_public_docstrings_are_python(generate):
    for each in generate.public_objects():
        example = textwrap.dedent(each.docstring.value.partition("\nExample:\n")[2])
        blocks = [code for language, code in code_blocks(example) if language == "python"]
        assert blocks, each.name
        for code in blocks:
            compile(code, each.name, "exec")
