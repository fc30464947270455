"""One frame of the whole uplink, from random bits to counted errors, at every SNR that is wanted.

All SNRs share the bits and the noise: y = sqrt(rho) signal + noise.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from otfsjax._channel.law import FRAMES, key_of
from otfsjax._channel.paths import Paths, by_antenna
from otfsjax._efficiency.on_bands import Uplink
from otfsjax._efficiency.rates import in_precision
from otfsjax._linalg.dense import each, gram, product, squared, take
from otfsjax._linalg.determinants import Solver
from otfsjax._receiver.detectors import lmmse as detectors
from otfsjax._receiver.detectors.lmmse import Soft
from otfsjax._receiver.equalisers import EQUALISERS, Equaliser, on_map
from otfsjax._receiver.estimation import Estimator
from otfsjax._transmitter import qam
from otfsjax._transmitter.frame import Frame
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.bands.layout import layout_of
from otfsjax._uplink.modems import Grids, Patterns, propagated
from otfsjax._uplink.response import System


class Plan(NamedTuple):
    """What the kernel is compiled for."""

    system: System
    solver: Solver
    bits: int
    detector: Any
    equaliser: Equaliser | None  # if the detector can work on the band, with no dense matrix
    sizes: tuple[tuple[int, int], ...]


class Constants(NamedTuple):
    seed: Any
    rho: Any
    frame: Frame
    patterns: Patterns
    loading: Loading | None = None  # with the tables, for an equaliser
    tables: Any = None
    estimator: Estimator | None = None


class Detected(NamedTuple):
    soft: Soft
    missed: Float[Array, ""]  # |H_hat - H|^2
    spoilt: Float[Array, ""]  # 1 if the user's detector returned something unusable


# From a user to the |H|^2 of its channel, and a function from an SNR's index to what it detects.
Receivers = Callable[[jax.Array], tuple[jax.Array, Callable[[jax.Array], Detected]]]


def transmitted(plan: Plan, paths: Paths, index: Any, constants: Constants) -> tuple[Any, ...]:
    """The levels that were sent, and the TF grids of their signal at 0 dB and of the noise."""
    frame, grid, dtype = constants.frame, plan.system.grid, paths.gain.dtype
    of_bits, of_noise = jax.random.split(key_of(constants.seed, FRAMES, index))
    sent = jax.random.bits(of_bits, (*frame.order.shape, 2), jnp.uint32) >> 32 - plan.bits // 2
    symbols = qam.modulated(plan.bits, sent).astype(dtype) * frame.amplitude + frame.pilots
    signal = propagated(
        plan.system, paths, constants.patterns.modulated(symbols), plan.solver.batched
    )
    noise = jax.random.normal(of_noise, (len(signal), grid.N, grid.M, 2), jnp.float64) / 2**0.5
    return sent, signal, jax.lax.complex(noise[..., 0], noise[..., 1]).astype(dtype)


def _on_bands(plan: Plan, paths: Paths, constants: Constants, *grids: Grids) -> Receivers:
    system, zero = plan.system, jnp.zeros((), constants.rho.dtype)
    assert plan.equaliser and constants.loading
    uplink = Uplink.of(system, plan.solver, paths, constants.loading, constants.rho)
    equalise = EQUALISERS[plan.equaliser]
    cells = jnp.stack([on_map(system, grid) for grid in grids], -1)
    everyone = layout_of(system.scheme, system.grid, system.pulse).receivers, constants.tables

    def receiver(user: jax.Array) -> Any:
        layout, tables = jax.tree.map(lambda table: jnp.asarray(table)[user], everyone)
        y = take(cells, layout.cells, 1).swapaxes(0, 1).reshape(len(layout.cells), -1, 2)
        at_snr = equalise(uplink.reception(layout), tables, y)
        return zero, lambda snr: Detected(at_snr(snr), zero, zero)

    return receiver


def _detected(plan: Plan, antennas: int, user: jax.Array, *problem: Any) -> tuple[Soft, Any]:
    y, H, noise = problem
    if plan.detector == "lmmse":
        return detectors.lmmse(y, H, noise), False
    if plan.detector == "ep":
        return detectors.ep(plan.bits, *detectors.white(y, H, noise)), False
    if plan.detector != "one_tap":
        return plan.detector.detect(plan.bits, plan.sizes, antennas, user, problem)
    d, data = len(y) // antennas, H.shape[1]
    total = jnp.einsum("aibi->iab", (noise + gram(H)).reshape(antennas, d, antennas, d))[:data]
    taps = jnp.diagonal(H.reshape(antennas, d, data), 0, 1, 2).T
    return detectors.one_tap(y.reshape(antennas, d).T[:data], taps, total), False


def _on_matrices(plan: Plan, paths: Paths, constants: Constants, *grids: Grids) -> Receivers:
    frame, rho, estimator = constants.frame, constants.rho, constants.estimator
    matrix, (Q, d) = constants.patterns.matrices(plan.system, paths), frame.order.shape
    R, data = by_antenna(paths).shape[-1], max(symbols for _, symbols in plan.sizes)

    def receiver(user: jax.Array) -> Any:
        signal, noise = (constants.patterns.demodulated(user, grid) for grid in grids)
        if estimator is None:
            row = jax.vmap(matrix, (None, 0), 2)(user, jnp.arange(Q)).reshape(R * d, Q, d)
            sent = frame.amplitude * (jnp.arange(Q) != user)[:, None]
            own, others = row[:, user], gram((row * sent[None]).reshape(R * d, -1))
        else:
            own = matrix(user, user).reshape(R * d, d)
            received = rho[:, None, None] ** 0.5 * signal[None] + noise[None]
            gains = product("sbi,sai->sab", estimator.filters[user], received)
            estimates = product("sab,bij->saij", gains, estimator.modes[user]).reshape(-1, R * d, d)

        def at_snr(snr: jax.Array) -> Detected:
            root = rho[snr] ** 0.5
            y = (root * signal + noise).ravel()
            if estimator is None:
                H, covariance = own, jnp.eye(R * d, dtype=rho.dtype) + rho[snr] * others
            else:
                H = estimates[snr]
                covariance = jnp.kron(jnp.eye(R, dtype=rho.dtype), estimator.noise[user, snr])
                y -= root * product("id,d->i", H, frame.pilots[user])
            columns = root * (H * frame.amplitude[user][None])[:, :data]
            soft, spoilt = _detected(plan, R, user, y, columns, covariance)
            soft = Soft(*(jnp.pad(values, (0, d - data)) for values in soft))
            return Detected(soft, squared(H - own).sum(), jnp.asarray(spoilt, rho.dtype))

        return squared(own).sum(), at_snr

    return receiver


def frame_errors(plan: Plan, drawn: tuple[Paths, Any], shared: tuple[Constants, Any]) -> Any:
    """Each user's |H|^2, and over (Q, SNRs) its judgement, ``missed`` and ``spoilt``.

    An SNR that is not wanted is skipped, and gives zeros.
    """
    (paths, index), (constants, wanted) = drawn, shared
    paths = in_precision(paths, constants.rho.dtype)
    sent, *grids = transmitted(plan, paths, index, constants)
    receivers = (_on_bands if plan.equaliser else _on_matrices)(plan, paths, constants, *grids)

    def one_user(user: jax.Array) -> Any:
        power, detected = receivers(user)

        @jax.jit
        def counted(snr: jax.Array) -> Any:
            soft, missed, spoilt = detected(snr)
            return (
                qam.judged(plan.bits, sent[user], constants.frame.data[user], *soft),
                missed,
                spoilt,
            )

        snrs = jnp.arange(len(wanted))
        blank = jax.tree.map(jnp.zeros_like, counted.eval_shape(snrs[0]))
        return power, *jax.lax.map(
            lambda s: jax.lax.cond(wanted[s], counted, lambda _: blank, s), snrs
        )

    return each(one_user, jnp.arange(len(sent)), plan.solver.batched)
