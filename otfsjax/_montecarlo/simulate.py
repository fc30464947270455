"""The public entry to the Monte Carlo."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

from otfsjax._channel.fading import Fading
from otfsjax._channel.paths import Paths
from otfsjax._channel.profiles import Profile
from otfsjax._checks import whole_number
from otfsjax._grid import PAPER_GRID, Grid
from otfsjax._montecarlo.devices import numerics
from otfsjax._montecarlo.engine import run
from otfsjax._montecarlo.report import report
from otfsjax._montecarlo.sampler import SCORING, Stream, nth_draw
from otfsjax._montecarlo.study import Study, fading_options
from otfsjax._schemes import Scheme


def simulate(
    scheme: Scheme,
    grid: Grid = PAPER_GRID,
    *,
    nu_max: float | None = None,
    speed_kmh: float | None = None,
    carrier_hz: float | None = None,
    channel: str | Path | Profile | None = None,
    delay_spread: float | None = None,
    paths: Paths | None = None,
    power_db: float | Sequence[float] = 0.0,
    pulse: str = "rect",
    receiver: str = "optimal",
    snr_db: float | Sequence[float] | str = "-10:2:30",
    draws: int | None = None,
    seed: int | None = None,
    target_stderr: float | None = None,
    estimator: str | None = None,
    precision: str = "float64",
    quantiles: Sequence[float] = (0.05, 0.5),
    device: str = "auto",
    memory_gb: float | None = None,
    progress: bool | None = None,
    **unknown: Any,
) -> xr.Dataset:
    """The mean spectral efficiency over channel draws, with standard errors.

    The keywords are the config keys of docs/configuration.md. Those left as ``None`` take their
    defaults: ``nu_max=300`` Hz, ``channel="etu"``, ``draws=1000``, ``seed=0`` and
    ``estimator="control_variates"``. ``channel`` also takes a ``Profile`` or a CSV file.
    ``paths`` replaces the random channel by your own batch of draws, each field (draws, Q, P).
    ``progress`` forces the bar on or off. docs/results.md describes the dataset.

    An interrupt returns the draws finished so far, with a warning and ``partial=1``. A bad
    setting raises ``ValueError``.

    >>> import otfsjax as oj
    >>> result = oj.simulate(oj.ITFMA(2, 1), oj.Grid(4, 2), snr_db=[0, 10], draws=50)
    >>> result.user_se.shape, int(result.draws)
    ((2, 2), 50)
    """
    options = dict(locals())
    del options["progress"]
    options |= options.pop("unknown")
    return simulate_study(Study.of(**options), progress)


def simulate_study(study: Study, progress: bool | None) -> xr.Dataset:
    result = report(study, run(study, progress))
    if result.partial:
        message = f"Interrupted: this partial result holds {result.draws} of {study.draws} draws."
        warnings.warn(message, stacklevel=3)
    elif not result.attrs.get("target_met", True):
        warnings.warn(
            f"draws={study.draws} ran out before target_stderr={study.target_stderr:g} was met: "
            f"the largest standard error is {float(result.sum_se_stderr.max()):.3g}. Raise draws.",
            stacklevel=3,
        )
    return result


def draw_paths(
    Q: int,
    draws: int | None = None,
    grid: Grid = PAPER_GRID,
    *,
    nu_max: float | None = None,
    speed_kmh: float | None = None,
    carrier_hz: float | None = None,
    channel: str | Path | Profile = "etu",
    delay_spread: float | None = None,
    seed: int = 0,
) -> Paths:
    """The channels that ``simulate`` draws with the same settings, as NumPy arrays in float64.

    Each field is (draws, Q, P) or, with ``draws`` left out, (Q, P) for the first draw.

    >>> draw_paths(6, nu_max=600).gain.shape
    (6, 9)
    """
    given = {key: value for key, value in locals().items() if value is not None}
    source = fading_options(grid, given)
    fading = Fading.of(source["profile"], source["nu_max"])
    stream = Stream.of(whole_number("seed", seed, 0, 2**63 - 1), SCORING, fading)
    indices = np.arange(source["draws"] if draws else 1, dtype=np.uint32)
    with numerics():
        batch = jax.tree.map(np.array, _draw_batch(whole_number("Q", Q), indices, stream))
    return batch if draws else Paths(*(field[0] for field in batch))


_draw_batch = jax.jit(jax.vmap(nth_draw, (None, 0, None)), static_argnums=0)
