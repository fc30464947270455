"""The channel of ``response.py`` under the pulse ``rect``, at a few FFTs for all delays together.

Off the diagonal, each tap of the pulse is an integral over a part of the slot, and so the
difference of two terms, one for each edge of that part. With k = m' - m,

    e(-m d) e((k + v) (edge - d)) / (j 2 pi (k + v)).

At the slot's own edges, 0 and 1, the delay only turns the sent subcarrier m'. At the edge d - c of
a path that is later than the prefix, it only turns the received one, m. So the paths sum to gains
for each cell, before and after a convolution with 1 / (j 2 pi (k + v)). That kernel hardly
depends on v, so it alone is interpolated, between a few nodes that all paths have in common.
"""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float
from scipy.fft import next_fast_len

from otfsjax._channel.pulses import rect
from otfsjax._channel.taps import DelayTaps
from otfsjax._linalg.parts import combine
from otfsjax._linalg.products import phasors, product
from otfsjax._linalg.strategy import compute_once
from otfsjax._linalg.trig import turn
from otfsjax._uplink.cell_basis import Cells
from otfsjax._uplink.tile import Span, Tile
from otfsjax._uplink.uplink import Uplink

Gains = Complex[Array, "antennas height width"]
GainsByNode = Complex[Array, "nodes antennas height width"]


def _path_factors(
    uplink: Uplink, delay_taps: DelayTaps, shares: Complex[Array, "delays shifts nodes"]
) -> Complex[Array, "delays shifts tables"]:
    """What each path adds to each table of `SlotEdges`, beside its gain, its ramp and e(-m d)."""
    delta_f, c = uplink.grid.delta_f, uplink.prefix
    d = jnp.asarray(delay_taps.delay)[:, None, None] * delta_f
    v = jnp.asarray(delay_taps.doppler)[..., None] / delta_f
    is_late, at_start = d >= c, turn(-v * d)
    diagonals = rect(jnp.zeros_like(v), d, v, c, uplink.grid.M)
    edges = [at_start * (turn(v) - ~is_late), -at_start * is_late, turn(-v * c) * is_late]
    edges = compute_once(edges)
    return jnp.concatenate([*compute_once(diagonals), *(edge * shares for edge in edges)], -1)


def _kernel_spectra(
    subcarriers: Span, nodes: Float[Array, " nodes"]
) -> Complex[Array, "nodes length"]:
    """Of 1 / (j 2 pi (k + v)), with nothing at k = 0."""
    length = next_fast_len(2 * subcarriers.cells.shape[-1] - 1)
    k = -subcarriers.gap * np.fft.fftfreq(length, 1 / length).round().astype(nodes.dtype)[None]
    kernel = (k != 0) / (2 * np.pi * jnp.where(k == 0, 1, k + nodes[:, None]))
    return -1j * jnp.fft.fft(kernel)


class SlotEdges(NamedTuple):
    """One user's channel on its tile. The tables hold the paths' summed gains."""

    taps: Gains  # from each cell to itself
    spill: Gains  # from the same subcarrier of the slot before
    of_own_slot: GainsByNode  # before the convolution
    of_slot_before: GainsByNode
    of_late_edges: GainsByNode  # after it
    spectra: Complex[Array, "nodes length"]
    lateness: Complex[Array, " width"]  # e(m c)

    @classmethod
    def of(cls, uplink: Uplink, tile: Tile, delay_taps: DelayTaps) -> "SlotEdges":
        delta_f, c, real = uplink.grid.delta_f, uplink.prefix, delay_taps.delay.dtype
        n, m = (jnp.asarray(span.cells, real) for span in tile)
        nodes, shares = delay_taps.common_interpolation()
        factors = _path_factors(uplink, delay_taps, shares)
        ramps = phasors((1 + c) / delta_f * delay_taps.doppler[:, None] * n[None, :, None])
        gains = factors[..., None] * jnp.asarray(delay_taps.gain)[:, :, None]
        weights = product("lns,lsta->tanl", ramps, compute_once(gains))
        tables = combine(weights, phasors(-delta_f * delay_taps.delay[:, None] * m[None]))
        spectra = _kernel_spectra(tile.subcarriers, nodes / delta_f)
        own, before, late = jnp.split(tables[2:], 3)
        return cls(tables[0], tables[1], own, before, late, compute_once(spectra), phasors(c * m))

    def apply(self, cells: Cells, slots_before: Cells) -> Gains:
        length, width = self.spectra.shape[1], cells.shape[1]
        spectra, lateness = self.spectra[:, None, None], self.lateness[None]
        own, before = cells[None], (lateness * slots_before)[None]

        weighed = self.of_own_slot * own[None] + self.of_slot_before * before[None]
        at_slot_edges = jnp.fft.ifft(reduce(jnp.add, spectra * jnp.fft.fft(weighed, length)))
        jumps = jnp.fft.fft(slots_before - lateness.conj() * cells, length)
        at_late_edges = jnp.fft.ifft(spectra * jumps[None, None])[..., :width]
        leakage = lateness[None] * reduce(jnp.add, self.of_late_edges * at_late_edges)
        return self.taps * own + self.spill * before + at_slot_edges[..., :width] + leakage
