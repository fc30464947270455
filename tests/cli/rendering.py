"""Spares the command's tests the rendering of figures that nobody looks at."""

import pytest
from matplotlib.figure import Figure

SAVEFIG = Figure.savefig
# The command as a program for ``python -c``, which never imports matplotlib.
WITHOUT_FIGURES = """
import sys
from otfsjax._cli.main import main
from otfsjax._results import figures
figures.write_figure = lambda *_: None
sys.exit(main())
"""


def render_only(monkeypatch, *formats):
    """A figure in any other format is still built, but saved as an empty file."""

    def save(figure, path, **options):
        return SAVEFIG(figure, path, **options) if options["format"] in formats else path.touch()

    monkeypatch.setattr(Figure, "savefig", save)


@pytest.fixture(autouse=True)
def unrendered(monkeypatch):
    """Holds for every test of a module that imports it."""
    render_only(monkeypatch)
