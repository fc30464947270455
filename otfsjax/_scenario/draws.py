"""The paths of the draws, by index: for a measure, and for the user."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from otfsjax._base.checks import whole_number
from otfsjax._base.grid import PAPER_GRID, Grid, check_grid
from otfsjax._base.settings import Setting, list_settings, pick_group, select_options, takes
from otfsjax._channel.model import SCORING, ChannelModel, DrawIndex, correlation_root, nth_draw
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import AnyPaths, Rays
from otfsjax._engine.floors import Demand, check_floor
from otfsjax._engine.kernels import numerics
from otfsjax._engine.machine import Machine
from otfsjax._engine.pure import bounded_jit
from otfsjax._engine.runner import Batch, Runner
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.given_draws import GivenDraws
from otfsjax._scenario.sampling import Sampling
from otfsjax._scenario.scenario import Scenario
from otfsjax._uplink.rays import count_common_nodes, count_ray_nodes


def build_channel_model(fading: Fading, Q: int, seed: int, sequence: int) -> ChannelModel:
    """The model, in which each tap's rays follow each other. A line of sight has only its first."""
    profile, rays = fading.profile, fading.channel_rays
    specular = np.arange(fading.path_count) == profile.specular_row
    shares = np.where(specular[:, None], np.arange(rays) == 0, 1 / rays)
    return ChannelModel(
        seed=np.array(seed, np.int64),
        sequence=np.array(sequence, np.uint32),
        delays=np.repeat(profile.delays, rays),
        powers=(profile.powers[:, None] * shares).ravel(),
        specular=specular.repeat(rays),
        is_constant=np.array(fading.is_constant),
        nu_max=np.broadcast_to(fading.doppler_limit, Q).astype(float),
        cfo_hz=np.array(fading.cfo_hz),
        timing_offset=np.array(fading.timing_offset),
        mixing=correlation_root(fading.antennas, fading.antenna_correlation),
    )


def _nth_rays(
    rays: int, nodes: int, common_nodes: int | None, index: DrawIndex, channel_model: ChannelModel
) -> Rays:
    return Rays.group(nth_draw(index, channel_model), rays, nodes, common_nodes)


Draws = Callable[[Batch], AnyPaths]


def draws_of(
    scenario: Scenario,
    sequence: int,
    runner: Runner,
    *,
    is_held_out: bool = False,
    by_operator: bool = False,
) -> Draws:
    """The function that gives a batch its paths: the given ones, or a sequence of the seed.

    With ``is_held_out``, given draws start after the last one that is scored. If the receiver
    works ``by_operator`` and builds no matrix, all rays may have their nodes in common.
    """
    channel = scenario.channel
    if isinstance(channel, GivenDraws):
        paths = channel.paths
        if is_held_out:
            paths = Paths(*(np.roll(field, -scenario.sampling.draws, 0) for field in paths))
        return partial(pick_draws, paths)
    channel_model = runner.share(
        build_channel_model(channel, scenario.scheme.Q, scenario.sampling.seed, sequence)
    )
    rays = channel.channel_rays
    nodes = count_ray_nodes(scenario.uplink, float(np.max(channel.doppler_limit)))
    if nodes and nodes < rays:
        common = count_common_nodes(scenario.uplink, channel.reach().doppler)
        static = rays, nodes, common if by_operator else None
        return lambda batch: batch.map(_nth_rays, static, batch.indices, channel_model, brief=True)
    return lambda batch: batch.map(
        nth_draw, (), batch.indices, channel_model, light=rays == 1, brief=True
    )


def pick_draws(paths: Paths, batch: Batch) -> Paths:
    """A batch's share of the given paths. Its padding may wrap around past the last draw."""
    return Paths(*(np.take(field, batch.indices, 0, mode="wrap") for field in paths))


@dataclass(frozen=True, kw_only=True)
class _FadingWithSeed(Fading):
    seed: Setting[int, int] = list_settings(Sampling)["seed"]


@dataclass(frozen=True)
class _DrawKeywords(_FadingWithSeed):
    Q: int
    draws: int | None = None
    grid: Grid = PAPER_GRID


def _check_size(channel: Fading, Q: int, count: int) -> None:
    # Each path's gains, delay and shift, on the device and as they are returned.
    field_bytes = (
        count * Q * channel.path_count * channel.channel_rays * 16 * (channel.antennas + 1)
    )
    job = f"draws={count}, Q={Q}: draw_paths"
    check_floor(Demand(job, "take fewer draws or users.", field_bytes, field_bytes), Machine())


@takes(_DrawKeywords)
def draw_paths(Q: int, draws: int | None = None, grid: Grid = PAPER_GRID, **options: Any) -> Paths:
    r"""The channels that `simulate` draws with the same settings, as NumPy arrays in float64.

    Path :math:`i` has the gain :math:`h_i \sim \mathcal{CN}(0, p_i)`, the profile's delay in
    seconds, and the Doppler shift :math:`\nu_\max \cos\theta_i` in Hz, with :math:`\theta_i`
    uniform. Each field is (draws, Q, P) or, with ``draws`` left out, (Q, P) for the first draw.
    With several ``antennas``, ``gain`` has a last axis of them. With ``channel_rays``, each fading
    tap is so many paths in a row, which share its delay and its power.

    >>> oj.draw_paths(6, nu_max=600).gain.shape
    (6, 9)
    """
    channel = pick_group(_FadingWithSeed, select_options("draw_paths", _FadingWithSeed, options))
    Q = whole_number("Q", Q)
    check_grid(grid)
    count = 1 if draws is None else whole_number("draws", draws)
    _check_size(channel, Q, count)
    channel.check(grid, Q)
    indices = np.arange(count, dtype=np.uint32)
    model = build_channel_model(channel, Q, channel.seed, SCORING)
    with numerics():
        batch = _draw_batch(indices, model)
    is_padding = model.specular & (model.specular.cumsum() > 1)
    fields = [np.asarray(field).compress(~is_padding, 2) for field in batch]
    return Paths(*(field if draws else field[0] for field in fields))


_draw_batch = bounded_jit()(jax.vmap(nth_draw, in_axes=(0, None)))
