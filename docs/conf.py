"""Builds the manual into a site: sphinx-build -W docs site"""

import re
import shutil
from pathlib import Path

import otfsjax

DOCS = Path(__file__).parent
shutil.copytree(DOCS.parent / "notebooks", DOCS / "notebooks", dirs_exist_ok=True)

project, release, html_theme = "otfsjax", otfsjax.__version__, "furo"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx-mathjax-offline"]
exclude_patterns = ["notebooks/outputs", "**.ipynb_checkpoints"]
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
python_maximum_signature_line_length = 100


def _completed(app, page: str, source: list[str]) -> None:
    """Sphinx's own markup is added here, so that the pages stay plain Markdown."""
    if page == "index":
        readme = (DOCS.parent / "README.md").read_text("utf-8")
        pages = dict.fromkeys(re.findall(r"\| \[.*?\]\(docs/(\S+)\.md\)", readme))
        readme = re.sub(r"\[([^]]*)\]\((LICENSE|CITATION.cff)\)", r"\1", readme)
        contents = "\n".join(["```{toctree}", ":hidden:", ":glob:", *pages, "notebooks/*", "```"])
        source[0] = f"{readme.replace('](docs/', '](')}\n{contents}\n"
    if page == "api":

        def entry(found: re.Match) -> str:
            is_class = isinstance(getattr(otfsjax, found[1]), type)
            inherited = "\n   :members:\n   :inherited-members: tuple" if is_class else ""
            kind = "class" if is_class else "function"
            return f"```{{eval-rst}}\n.. auto{kind}:: otfsjax.{found[1]}{inherited}\n```\n"

        source[0] = re.sub(r"(?m)^- `(\w+)`.*$", entry, source[0])


def setup(app) -> None:
    app.connect("source-read", _completed)
