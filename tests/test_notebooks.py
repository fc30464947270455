"""The notebooks themselves run when the site is built. This tests what judges them there."""

import runpy

import nbformat
import pytest
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_notebook, new_output
from support import ROOT

site = runpy.run_path(str(ROOT / "docs/execute.py"))
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
FIGURE, BAR = ({site[kind]: content} for kind, content in (("FIGURE", ""), ("PROGRESS_BAR", {})))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_kept_without_outputs(path):
    assert not any(cell.get("outputs") for cell in nbformat.read(path, as_version=4).cells)


def test_the_readme_lists_every_page():
    pages = {*NOTEBOOKS, *ROOT.glob("docs/*.md")} - {ROOT / "docs/index.md"}
    _, table = (ROOT / "README.md").read_text("utf-8").split("## Manual")
    assert [
        page for page in pages if f"]({page.relative_to(ROOT).as_posix()}) |" not in table
    ] == []


@pytest.mark.parametrize(
    ("shown", "stream", "fault"),
    [
        ([BAR], "stdout", "no figure"),
        ([FIGURE], "stdout", "no progress bar"),
        ([FIGURE, BAR], "stderr", "stderr:\nwords"),
    ],
)
def test_a_notebook_that_shows_the_wrong_things_is_a_fault(shown, stream, fault):
    outputs = [new_output("display_data", data) for data in shown]
    outputs.append(new_output("stream", name=stream, text="words"))
    with pytest.raises(site["NotebookFault"], match=fault):
        site["check"](new_notebook(cells=[new_code_cell(outputs=outputs)]), "mine")


def test_a_page_follows_its_notebook_and_an_error_stops_the_build(tmp_path):
    source, page = tmp_path / "mine.ipynb", tmp_path / "pages/mine.ipynb"

    def build(code):
        cell = new_code_cell(code, id="only")
        nbformat.write(new_notebook(cells=[cell]), source)
        site["execute_all"](tmp_path, page.parent)
        return page.stat().st_mtime_ns

    good = f"display({FIGURE}, {BAR}, raw=True)"
    assert build(good) == build(good)
    (output,) = nbformat.read(page, as_version=4).cells[0].outputs
    assert output.data == FIGURE
    with pytest.raises(CellExecutionError, match="ZeroDivisionError"):
        build("1 / 0")
