"""The unbiased LMMSE estimate of a user's symbols, from the band C = S + K of what it keeps.

With any root W^H W = (I + rho C)^-1 and Z = sqrt(rho) W H U, the shrunk estimate is Z^H W y, and
its bias the squared norm of Z's columns. One eigendecomposition gives W at every SNR. On a long
chain of slots a banded Cholesky factor is cheaper, and Z is made and dropped a slot at a time.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from otfsjax._efficiency import receivers
from otfsjax._efficiency.on_bands import symbols_over_cells
from otfsjax._efficiency.receivers import Reception
from otfsjax._linalg.band_cholesky import factor_step
from otfsjax._linalg.dense import eigen, product, real_form, take
from otfsjax._receiver.detectors import lmmse as detectors
from otfsjax._receiver.detectors.lmmse import Soft, unbiased
from otfsjax._schemes.base import frequency_patterns, time_patterns
from otfsjax._transmitter.frame import Frame
from otfsjax._uplink.bands.layout import WINDOW_STEPS, Shape, layout_of
from otfsjax._uplink.bands.reception import lower_triangle, step_order
from otfsjax._uplink.modems import Grids, Separable
from otfsjax._uplink.response import System

Equaliser = Literal["eigen", "chain", "one_tap"]
AtSnr = Callable[[jax.Array], Soft]
Cells = Complex[Array, "steps block 2"]  # the signal at 0 dB, and the noise

MOST_EIGEN_SYMBOLS = 1024  # beyond, a user's dense patterns take too much memory


class Chained(NamedTuple):
    """Each user's patterns in the domain of the scheme's map."""

    time: Any  # (Q, N, rows)
    frequency: Any  # (Q, M, columns)
    places: Any


def cheapest_equaliser(shape: Shape, symbols: int, snrs: int) -> Equaliser:
    """By a rough model of the time in ns on one CPU core."""
    if shape.order != "slots":
        return "eigen"
    block, behind = shape.block, WINDOW_STEPS[shape.chain] - 1
    pieces = 1 if behind else shape.steps
    size = shape.steps * block / pieces
    by_eigen = pieces * (2e4 + 2.5 * size**3 + 0.5 * size**2 * symbols)
    step = 2e4 + (1 + 3 * behind) * block**3 + block * symbols * (8 + 0.3 * behind * block)
    is_small = symbols <= MOST_EIGEN_SYMBOLS
    return "eigen" if is_small and by_eigen < snrs * shape.steps * step else "chain"


def tables_for(equaliser: Equaliser, system: System, frame: Frame, patterns: Separable) -> Any:
    scheme, grid = system.scheme, system.grid
    if equaliser == "eigen":
        whole = symbols_over_cells(system, np.dtype(complex))
        return np.take_along_axis(whole, frame.order[:, None, None], -1)
    if equaliser == "one_tap":
        return patterns.places
    return Chained(
        time_patterns(grid.N, scheme._domain.doppler).conj().T @ patterns.time,
        frequency_patterns(grid.M, scheme._domain.delay).conj().T @ patterns.frequency,
        patterns.places,
    )


def on_map(system: System, grids: Grids) -> Complex[Array, "antennas cells"]:
    """In the flat order of the layout, with a zero at the end for padding."""
    scheme, grid = system.scheme, system.grid
    if scheme._domain.doppler:
        grids = jnp.fft.fft(grids, axis=1, norm="ortho")
    if scheme._domain.delay:
        grids = jnp.fft.ifft(grids, axis=2, norm="ortho")
    grids = grids.mT if layout_of(scheme, grid, system.pulse).transposed else grids
    return jnp.pad(grids.reshape(len(grids), -1), ((0, 0), (0, 1)))


def by_eigen(reception: Reception, symbols: Complex[Array, "steps own symbols"], y: Cells) -> AtSnr:
    shape, band = reception.shape, reception.band(reception.channel)
    order = step_order(shape.chain, shape.steps)
    both = jnp.concatenate([y[order], receivers.signatures(reception, symbols)], -1)
    values, vectors = eigen(band[:, 0] if shape.chain == "separate" else lower_triangle(band)[None])
    both = both.reshape(*values.shape, -1)
    turned = product(
        "sij,sjd->sid", real_form(vectors.conj().mT), jnp.concatenate([both.real, both.imag], 1)
    )
    re, im = (part.reshape(values.size, -1) for part in jnp.split(turned, 2, 1))
    rho = reception.rho[:, None]
    weights = 1 / (1 + rho * jnp.maximum(values.ravel(), 0)[None])
    y_re, y_im = (weights * (rho * p[None, :, 0] + rho**0.5 * p[None, :, 1]) for p in (re, im))
    left = jnp.block([[y_re, y_im], [y_im, -y_re]])
    shrunk = jax.lax.complex(*jnp.split(product("si,id->sd", left, jnp.concatenate([re, im])), 2))
    bias = product("si,id->sd", rho * weights, re**2 + im**2)
    return lambda snr: unbiased(shrunk[snr, 2:], bias[snr, 2:])


def by_chain(reception: Reception, tables: Chained, y: Cells) -> AtSnr:
    shape, band, receiver = reception.shape, reception.band(reception.channel), reception.receiver
    order, block, M = step_order(shape.chain, shape.steps), shape.block, len(tables.frequency)
    rest, own = (band.shape[1] - 1) * block, reception.own().by_step()
    within = take(tables.frequency, receiver.cells % M)
    across = take(tables.time, receiver.steps)
    # What each step receives of a column of symbols, and each row's factor on that, for each lag.
    columns = jnp.stack(
        [product("sxi,sxl->sil", b, jnp.roll(within, g, 0)) for g, b in enumerate(own)], 1
    )
    rows = jnp.stack([jnp.roll(across, lag, 0) for lag in range(len(own))], 1)
    count, real = rows.shape[-1] * columns.shape[-1], reception.rho.dtype

    def at_snr(snr: jax.Array) -> Soft:
        rho = reception.rho[snr]

        def step(state: Any, entering: Any) -> tuple[Any, None]:
            (schur, links, past, past_y, shrunk, bias), (column, row, cells, blocks) = (
                state,
                entering,
            )
            schur, inverse, below, _ = factor_step(schur, rho * blocks)
            direct = product("ij,gjl->gil", inverse, column) * rho**0.5
            z = sum(r[None, :, None] * d[:, None] for r, d in zip(row, direct, strict=True))
            z = jnp.concatenate([z.real, z.imag]).reshape(2 * block, count)
            white = product("ij,j->i", inverse, rho**0.5 * cells[:, 0] + cells[:, 1])
            if rest:
                # ``links`` holds the factor's blocks between the coming steps and the past ones.
                pull = product("ij,jk->ik", inverse, links[:block])
                z -= product("ij,jd->id", real_form(pull), past.reshape(2 * rest, count))
                white -= product("ij,j->i", pull, past_y)
                older = jnp.pad(links[block:, : rest - block], ((0, block), (0, 0)))
                links = jnp.concatenate([below, older], 1)
                past = jnp.concatenate([z.reshape(2, block, count), past[:, : rest - block]], 1)
                past_y = jnp.concatenate([white, past_y[: rest - block]])
            left = jnp.block([[white.real, white.imag], [white.imag, -white.real]])
            shrunk += product("ri,id->rd", left, z)
            return (schur, links, past, past_y, shrunk, bias + (z * z).sum(0)), None

        square = jnp.zeros((rest, rest), band.dtype)
        start = square, square, jnp.zeros((2, rest, count), real), jnp.zeros(rest, band.dtype)
        sums = jnp.zeros((2, count), real), jnp.zeros(count, real)
        steps = columns[order], rows[order], y[order], band
        *_, shrunk, bias = jax.lax.scan(step, (*start, *sums), steps)[0]
        return unbiased(take(jax.lax.complex(*shrunk), tables.places), take(bias, tables.places))

    return at_snr


def by_one_tap(reception: Reception, places: jax.Array, y: Cells) -> AtSnr:
    """For OFDMA, whose symbols are its cells, slot by slot."""
    antennas = reception.shape.block // reception.receiver.cells.shape[1]
    taps, covariance = (take(v, places) for v in receivers.cell_statistics(reception, antennas))
    y = take(y.reshape(len(y), antennas, -1, 2).swapaxes(1, 2).reshape(-1, antennas, 2), places)

    def at_snr(snr: jax.Array) -> Soft:
        rho = reception.rho[snr]
        total = jnp.eye(antennas, dtype=rho.dtype)[None] + rho * covariance
        return detectors.one_tap(rho**0.5 * y[..., 0] + y[..., 1], rho**0.5 * taps, total)

    return at_snr


EQUALISERS: dict[str, Callable[[Reception, Any, Cells], AtSnr]] = {
    "eigen": by_eigen,
    "chain": by_chain,
    "one_tap": by_one_tap,
}
