from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
SMALL_SIZE = "grid, Q, draws = oj.Grid{}, 2, 40"
# One slot leaves fewer schemes to compile, but Doppler guards need two, and a pilot needs more.
GRIDS = {"2_a_look_inside": (2, 2), "7_own_estimator": (8, 8)}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_at_small_size(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    (size,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", []))
    size.source = SMALL_SIZE.format(GRIDS.get(path.stem, (2, 1)))
    NotebookClient(notebook, timeout=240, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    kinds = {kind for output in outputs for kind in output.get("data", {})}
    assert {"image/png", "application/vnd.jupyter.widget-view+json"} <= kinds
    assert not [output for output in outputs if output.get("name") == "stderr"]
