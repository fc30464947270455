"""Which figures a run writes, and how a figure becomes a file."""

from collections.abc import Callable, Sequence
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otfsjax._results.atomic import atomic
from otfsjax._results.plot_curves import plot_cdf, plot_sum_se
from otfsjax._results.plot_design import plot_convergence, plot_ranking
from otfsjax._results.plot_maps import plot_interference

FIGURES: dict[str, dict[str, Callable[..., Axes]]] = {
    "simulate": {"sum_se": plot_sum_se, "cdf": plot_cdf, "interference": plot_interference},
    "rank": {"ranking": plot_ranking},
    "optimize": {"convergence": plot_convergence},
}


def write_figure(figure: Figure, stem: Path, formats: Sequence[str]) -> list[Path]:
    paths = [stem.with_name(f"{stem.name}.{suffix}") for suffix in formats]
    # IEEE refuses the Type 3 fonts that matplotlib embeds by default.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        for suffix, path in zip(formats, paths, strict=True):
            with atomic(path) as scratch:
                figure.savefig(scratch, format=suffix, dpi=300)
    return paths
