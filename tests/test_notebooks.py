from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
SMALL_SIZE = "grid, Q, draws = oj.Grid{}, 2, 40"
# One slot leaves fewer schemes to compile, but Doppler guards need two, and a pilot needs more.
GRIDS = {"2_a_look_inside": (2, 2), "7_own_estimator": (8, 8)}
# A notebook inherits no name from the one before. Collections are rare, as in conftest.py.
FRESH_START = """%reset -f
__import__("gc").set_threshold(100_000)
__import__("os").chdir({!r})"""


@pytest.fixture(scope="module")
def kernel():
    """One for all notebooks, which then import and compile what they share only once."""
    manager = KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient")
    manager.start_kernel(extra_arguments=["--HistoryManager.hist_file=:memory:"])
    yield manager
    manager.shutdown_kernel(now=True)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_at_small_size(path, tmp_path, kernel):
    notebook = nbformat.read(path, as_version=4)
    (size,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    size.source = SMALL_SIZE.format(GRIDS.get(path.stem, (2, 1)))
    notebook.cells.insert(0, nbformat.v4.new_code_cell(FRESH_START.format(str(tmp_path))))
    client = NotebookClient(notebook, kernel, timeout=240)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    kinds = {kind for output in outputs for kind in output.get("data", {})}
    assert {"image/png", "application/vnd.jupyter.widget-view+json"} <= kinds
    assert not [output for output in outputs if output.get("name") == "stderr"]
