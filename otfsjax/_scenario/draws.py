"""The paths of the draws, by index: for a measure, and for the user."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from otfsjax._base.checks import whole_number
from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import Setting, declared, given_options, picked, takes
from otfsjax._channel.law import SCORING, Stream, nth_draw
from otfsjax._channel.paths import Paths
from otfsjax._engine.devices import numerics
from otfsjax._engine.runner import Batch, Runner
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.own_draws import Channel, OwnDraws
from otfsjax._scenario.sampling import Sampling


class Source:
    def __init__(self, channel: Channel, Q: int, seed: int, sequence: int, runner: Runner) -> None:
        self._channel, self._users = channel, Q
        if isinstance(channel, Fading):
            self._stream = runner.share(Stream.of(channel, Q, seed, sequence))

    def __call__(self, batch: Batch) -> Paths:
        if isinstance(self._channel, OwnDraws):
            return Paths(*(np.take(f, batch.indices, 0, mode="wrap") for f in self._channel.paths))
        return batch.map(nth_draw, (self._users,), batch.indices, self._stream, light=True)


@dataclass(frozen=True, kw_only=True)
class _Seeded(Fading):
    seed: Setting[int, int] = declared(Sampling)["seed"]


@dataclass(frozen=True)
class _DrawKeywords(_Seeded):
    Q: int
    draws: int | None = None
    grid: Grid = PAPER_GRID


@takes(_DrawKeywords)
def draw_paths(Q: int, draws: int | None = None, grid: Grid = PAPER_GRID, **options: Any) -> Paths:
    r"""The channels that `simulate` draws with the same settings, as NumPy arrays in float64.

    Path :math:`i` has the gain :math:`h_i \sim \mathcal{CN}(0, p_i)`, the profile's delay in
    seconds, and the Doppler shift :math:`\nu_\max \cos\theta_i` in Hz, with :math:`\theta_i`
    uniform. Each field is (draws, Q, P) or, with ``draws`` left out, (Q, P) for the first draw.
    With several ``antennas``, ``gain`` has a last axis of them.

    >>> oj.draw_paths(6, nu_max=600).gain.shape
    (6, 9)
    """
    channel = picked(_Seeded, given_options("draw_paths", _Seeded, options))
    channel.check(grid, Q := whole_number("Q", Q))
    indices = np.arange(1 if draws is None else whole_number("draws", draws), dtype=np.uint32)
    with numerics():
        batch = _draw_batch(Q, indices, Stream.of(channel, Q, channel.seed, SCORING))
    return Paths(*(np.array(field if draws else field[0]) for field in batch))


_draw_batch = jax.jit(jax.vmap(nth_draw, (None, 0, None)), static_argnums=0)
