"""The dense solver, which the structured one is tested against: H_qr = U_q^H H_r U_r."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from otfsjax._channel.paths import Paths
from otfsjax._rates.linalg import adjoint, log_pivots, product, squared, whitener
from otfsjax._rates.system import System
from otfsjax._schemes.guards import symbol_power


def _stacked(patterns: list[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """Users with fewer symbols are padded with zeros, which carry no bits."""
    most = max(pattern.shape[-1] for pattern in patterns)
    widths = [[(0, 0)] * (p.ndim - 1) + [(0, most - p.shape[-1])] for p in patterns]
    return np.stack([np.pad(p, w) for p, w in zip(patterns, widths, strict=True)]).astype(dtype)


def _arriving(
    system: System, paths: Paths, symbols: np.ndarray
) -> Complex[Array, "senders N M symbols"]:
    """The TF grid that each symbol produces at the receiver."""
    ramp, tilt, taps = system.response(paths)
    m = np.arange(system.grid.M)
    prefix_turn = np.exp(2j * np.pi * m * system.scheme._prefix(system.grid)).astype(symbols.dtype)
    sent = (symbols, np.roll(symbols, 1, 1) * prefix_turn[:, None])
    offsets = m - m[:, None] + len(m) - 1
    parts = [
        product("qnmx,qnxd->qnmd", product("qnp,qmp,qmxp->qnmx", ramp, tilt, t[:, offsets]), cells)
        for t, cells in zip(taps, sent, strict=False)
    ]
    return jnp.stack(parts).sum(0)


def channel_matrices(system: System, paths: Paths) -> Complex[Array, "users users kept symbols"]:
    """The paper's DD matrices, by receiver and sender."""
    scheme, grid, dtype = system.scheme, system.grid, paths.gain.dtype
    symbols = _stacked([scheme._symbols(grid, q) for q in range(scheme.Q)], dtype)
    detectors = _stacked([scheme._detector(grid, q) for q in range(scheme.Q)], dtype)
    return product("rnmi,qnmd->rqid", detectors.conj(), _arriving(system, paths, symbols))


def dense_rates(
    system: System, paths: Paths, power_db: Float[Array, " users"], rho: Float[Array, " snrs"]
) -> Float[Array, "snrs users"]:
    """In bit/s/Hz."""
    scheme, grid, dtype = system.scheme, system.grid, paths.gain.dtype
    users, cells = range(scheme.Q), grid.M * grid.N
    symbols = _stacked([scheme._symbols(grid, q) for q in users], dtype)
    powers = [symbol_power(scheme, grid, q) for q in users]
    amplitudes = _stacked([np.sqrt(power * cells / len(power)) for power in powers], dtype)
    amplitudes = amplitudes * 10 ** (power_db[:, None] / 20)
    arriving = _arriving(system, paths, symbols) * amplitudes[:, None, None]
    arriving = arriving.reshape(scheme.Q, cells, -1)

    def noise_plus(matrices: jax.Array) -> jax.Array:
        covariance = product("qid,qjd->ij", matrices, matrices.conj())
        return jnp.eye(len(covariance), dtype=dtype)[None] + rho[:, None, None] * covariance[None]

    def log_det(matrices: jax.Array) -> jax.Array:
        return log_pivots(noise_plus(matrices)).sum(-1)

    def nats(q: int) -> jax.Array:
        if system.receiver == "joint":
            return log_det(arriving[q:]) - log_det(arriving[q + 1 :])
        received = product("ci,qcd->qid", symbols[q].reshape(cells, -1).conj(), arriving)
        others = jnp.delete(received, q, 0)
        if system.receiver == "optimal":
            return log_det(received) - log_det(others)
        if system.receiver == "one_tap":
            signal = rho[:, None] * squared(jnp.diagonal(received[q]))[None]
            rest = jnp.diagonal(noise_plus(received), 0, 1, 2).real - signal
            return jnp.log1p(signal / rest).sum(-1)
        white = product("sij,jd->sid", whitener(noise_plus(others))[0], received[q])
        information = rho[:, None, None] * product("sdi,sie->sde", adjoint(white), white)
        root = whitener(jnp.eye(white.shape[-1], dtype=dtype)[None] + information)[0]
        return -jnp.log(squared(root).sum(1)).sum(-1)

    return jnp.stack([nats(q) for q in users], 1) / system.nats_per_unit
