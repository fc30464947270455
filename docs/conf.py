"""Builds the manual into a site: sphinx-build -W docs site"""

import re
import sys
from operator import attrgetter
from pathlib import Path

from sphinx.application import Sphinx

import otfsjax

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS))

project, release, html_theme = "otfsjax", otfsjax.__version__, "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_static_path, html_css_files = ["static"], ["site.css"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx-mathjax-offline"]
default_role = "py:obj"
highlight_language = "text"  # a block that names no language is a command, not Python
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # execute.py runs them, several at a time
nb_merge_streams = True
autodoc_member_order = "bysource"
autodoc_typehints = "none"

_CAPTION_OR_PAGE = re.compile(r"(?m)^\| (?:\*\*(.+)\*\*|\[(.+?)\]\((\S+)\.(?:md|ipynb)\)) \|")


def _sidebar(readme: str) -> str:
    """The README's table of pages, in which a bold row opens a section."""
    sections: list[list[str]] = []
    for caption, title, page in _CAPTION_OR_PAGE.findall(readme):
        if caption:
            sections.append(["```{toctree}", ":hidden:", f":caption: {caption}", ""])
        else:
            sections[-1].append(f"{title} <{page}>")
    return "\n\n".join("\n".join([*lines, "```"]) for lines in sections)


def _front_page() -> str:
    readme = (DOCS.parent / "README.md").read_text("utf-8").replace("](docs/", "](")
    readme = re.sub(r"\[([^]]*)\]\((LICENSE|CITATION.cff)\)", r"\1", readme)
    return f"{readme}\n{_sidebar(readme)}\n"


def _api_entry(found: re.Match[str]) -> str:
    is_class = isinstance(attrgetter(found[1])(otfsjax), type)
    inherited = "\n   :members:\n   :inherited-members: tuple" if is_class else ""
    kind = "class" if is_class else "function"
    return f"```{{eval-rst}}\n.. auto{kind}:: otfsjax.{found[1]}{inherited}\n```\n"


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    """Sphinx's own markup is added here, so that the pages stay plain Markdown."""
    if page == "index":
        source[0] = _front_page()
        app.env.note_dependency(DOCS.parent / "README.md")
    if page == "api":
        source[0] = re.sub(r"(?m)^- `([\w.]+)`.*$", _api_entry, source[0])
    source[0] = source[0].replace("](../notebooks/", "](notebooks/")


def _execute_notebooks(app: Sphinx) -> None:
    from execute import execute_all

    execute_all(DOCS.parent / "notebooks", DOCS / "notebooks")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _execute_notebooks)
    app.connect("source-read", _complete)
