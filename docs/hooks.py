"""MkDocs hooks that build a site from pages which are written to be read in the repository."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import Files
from mkdocs.structure.pages import Page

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
    """Replace each link to a file outside the manual by its path, since the site has no copy of it."""
    manual = Path(config.docs_dir).resolve()
    folder = (manual / page.file.src_uri).parent

    def replace(link: re.Match[str]) -> str:
        target = (folder / link["path"]).resolve()
        if target.is_relative_to(manual) or not target.exists():
            return link[0]  # MkDocs checks it
        path = target.relative_to(manual.parent).as_posix()
        return link["text"] if path in link["text"] else f"{link['text']} (`{path}`)"

    return RELATIVE_LINK.sub(replace, markdown)
