"""The second process that draws a run's figures."""

import sys
from types import SimpleNamespace

import pytest
from support import small_run

import otfsjax as oj
from otfsjax._cli import painter
from otfsjax._results import figures
from otfsjax._results.files import store

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has one")

NAMES = ["sum_se.png", "cdf.png", "interference.png"]


@pytest.fixture
def drawn_here(monkeypatch):
    """The figures that this process draws, as a command that has not yet imported JAX."""
    names, write = [], figures.write_figure
    at_the_start = SimpleNamespace(**vars(sys) | {"modules": {}})
    monkeypatch.setattr(painter, "sys", at_the_start)
    monkeypatch.setattr(painter, "cpu_cores", lambda: 2)
    monkeypatch.setattr(
        figures, "write_figure", lambda draw, path: (names.append(path.name), write(draw, path))
    )
    return names


def test_its_figures_are_those_of_the_first_process(drawn_here, tmp_path):
    with painter.painting() as paint:
        store(small_run(), tmp_path / "there", paint=paint)
    assert not drawn_here
    oj.save(small_run(), tmp_path / "here")
    for name in NAMES:
        assert (tmp_path / "there" / name).read_bytes() == (tmp_path / "here" / name).read_bytes()


def test_a_figure_that_it_cannot_write_is_reported_by_the_first(drawn_here, tmp_path):
    (tmp_path / "cdf.png/held").mkdir(parents=True)
    with painter.painting() as paint, pytest.raises(OSError, match=r"could not write .*cdf\.png"):
        store(small_run(), tmp_path, paint=paint)
    assert drawn_here == ["cdf.png"] and (tmp_path / "interference.png").exists()


@pytest.mark.usefixtures("unrendered")
def test_if_it_dies_the_first_draws_them_all(drawn_here, tmp_path, monkeypatch):
    monkeypatch.setattr(painter, "_PROGRAM", "raise SystemExit(1)")
    with painter.painting() as paint:
        store(small_run(), tmp_path, paint=paint)
    assert drawn_here == NAMES
