"""Runs the notebooks for the site, and checks what they show."""

import logging
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode

from otfsjax._engine.checkpoints import fingerprint

FIGURE = "image/png"
PROGRESS_BAR = "application/vnd.jupyter.widget-view+json"
AT_ONCE = 2  # a notebook mostly traces and compiles, on one core
CELL_SECONDS = 600
# Tracing makes many objects but little garbage.
RARE_COLLECTIONS = "--IPKernelApp.exec_lines=__import__('gc').set_threshold(100_000)"
NO_HISTORY = "--HistoryManager.hist_file=:memory:"

_log = logging.getLogger(__name__)
_log.setLevel(logging.WARNING)


class NotebookFault(Exception):
    """A notebook ran, but does not show what a reader should see."""


def check(notebook: NotebookNode, name: str) -> None:
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    if stderr := "".join(output.text for output in outputs if output.get("name") == "stderr"):
        raise NotebookFault(f"{name} writes to stderr:\n{stderr}")
    kinds = {kind for output in outputs for kind in output.get("data", {})}
    for kind, words in {FIGURE: "figure", PROGRESS_BAR: "progress bar"}.items():
        if kind not in kinds:
            raise NotebookFault(f"{name} shows no {words}.")


def _drop_progress_bars(notebook: NotebookNode) -> None:
    """A page has no kernel to draw them."""
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [out for out in cell.outputs if PROGRESS_BAR not in out.get("data", {})]


def executed(source: Path) -> NotebookNode:
    """With its outputs, from a kernel and a working folder of its own."""
    notebook = nbformat.read(source, as_version=4)
    client = NotebookClient(
        notebook,
        timeout=CELL_SECONDS,
        store_widget_state=False,
        extra_arguments=[RARE_COLLECTIONS, NO_HISTORY],
        log=_log,
    )
    # A backend from the shell would keep the figures out of the notebook.
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    with tempfile.TemporaryDirectory() as folder:
        if os.name == "posix":  # over TCP, two kernels could pick the same free port
            manager = client.create_kernel_manager()
            manager.transport, manager.ip = "ipc", f"{folder}/kernel"
        client.execute(cwd=folder, env=environment)
    check(notebook, source.name)
    _drop_progress_bars(notebook)
    return notebook


def _refresh(source: Path, page: Path) -> None:
    stamp = fingerprint({"notebook": source.read_text("utf-8")})
    if not page.exists() or stamp not in page.read_text("utf-8"):
        notebook = executed(source)
        notebook.metadata.fingerprint = stamp
        nbformat.write(notebook, page)


def execute_all(sources: Path, pages: Path) -> None:
    """Give ``pages`` an executed copy of each notebook, kept until it or the package changes."""
    names = sorted(source.name for source in sources.glob("*.ipynb"))
    pages.mkdir(exist_ok=True)
    for page in pages.glob("*.ipynb"):
        if page.name not in names:
            page.unlink()
    with ThreadPoolExecutor(AT_ONCE) as pool:
        list(pool.map(lambda name: _refresh(sources / name, pages / name), names))
