"""MkDocs hooks that build a site from pages which are written to be read in the repository."""

import re
import subprocess
import sys
from pathlib import Path

from generate import public_members, public_objects, result_classes
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import Files
from mkdocs.structure.pages import Page

from renewcap.cli.main import COMMANDS

RELATIVE_LINK = re.compile(r"\[(?P<text>[^\[\]]+)\]\((?P<path>\.\./[^)#]+)[^)]*\)")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Fill each part of the navigation with the pages in its folder, those listed in mkdocs.yml first."""
    pages = [file.src_uri for file in files.documentation_pages()]
    for part in config.nav or []:
        [(title, listed)] = part.items()
        if isinstance(listed, list):
            present = [page for page in pages if page.startswith(f"{title.lower()}/")]
            ordered = [page for page in listed if page in present]
            part[title] = ordered + [page for page in present if page not in listed]
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Add the docstrings and the commands' help to their pages, and drop links that leave the manual."""
    manual = Path(config.docs_dir).resolve()
    if page.file.src_uri == "reference/api.md":
        markdown = _with_docstrings(markdown)
    elif page.file.src_uri == "reference/commands.md":
        markdown = _with_help(markdown)
    return _without_outside_links(markdown, manual, (manual / page.file.src_uri).parent)


def _with_docstrings(markdown: str) -> str:
    """Append each name's docstring, and point the page's tables at it."""
    by_path = {f"renewcap.{each.name}": each for each in public_objects()}
    by_path |= {each.path: each for each in result_classes()}
    sections = []
    for path, each in by_path.items():
        markdown = re.sub(rf"\[`{each.name}`\]\(\S+\)", f"[`{each.name}`](#{path})", markdown)
        members = public_members(each) or False
        sections.append(f"::: {path}\n    options: {{members: {members}, inherited_members: {members}}}")
    return "\n\n".join([markdown, *sections])


def _with_help(markdown: str) -> str:
    """Append what each command prints for --help."""
    sections = [markdown]
    for command in COMMANDS:
        text = subprocess.check_output([sys.executable, "-m", "renewcap", command, "--help"], text=True)
        sections.append(f"## `renewcap {command}`\n\n```text\n{text.strip()}\n```")
    return "\n\n".join(sections)


def _without_outside_links(markdown: str, manual: Path, folder: Path) -> str:
    """Replace each link to a file outside the manual by its path, since the site has no copy of it."""

    def replace(link: re.Match[str]) -> str:
        target = (folder / link["path"]).resolve()
        if target.is_relative_to(manual) or not target.exists():
            return link[0]  # MkDocs checks it
        path = target.relative_to(manual.parent).as_posix()
        return link["text"] if path in link["text"] else f"{link['text']} (`{path}`)"

    return RELATIVE_LINK.sub(replace, markdown)
