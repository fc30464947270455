"""The dense solver, for any waveform: H_qr = U_q^H H_r U_r, and the rates as they are defined."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from otfsjax._channel.paths import Paths
from otfsjax._efficiency.receivers import one_tap_nats, optimal
from otfsjax._linalg.dense import each, gram, log_pivots, product, squared, whitener
from otfsjax._linalg.determinants import Solver
from otfsjax._schemes.base import padded
from otfsjax._uplink.bands.layout import Shape
from otfsjax._uplink.response import Rates, System


def arriving(
    system: System, paths: Paths, sent: Complex[Array, "senders N M symbols"] | np.ndarray
) -> Complex[Array, "senders antennas N M symbols"]:
    """The TF grid that each of the ``sent`` grids produces at each antenna."""
    gain, ramp, tilt, taps = system.response(paths)
    m = np.arange(system.grid.M)
    prefix_turn = np.exp(2j * np.pi * m * system.scheme._prefix(system.grid)).astype(gain.dtype)
    by_lag = (sent, jnp.roll(sent, 1, 1) * prefix_turn[None, None, :, None])
    weights, offsets = product("qpa,qnp->qanp", gain, ramp), m - m[:, None] + len(m) - 1
    parts = [
        product(
            "qanmx,qnxd->qanmd",
            product("qanp,qmxp->qanmx", weights, tilt[:, :, None] * t[:, offsets]),
            cells,
        )
        for t, cells in zip(taps, by_lag, strict=False)
    ]
    return jnp.stack(parts).sum(0)


def _patterns(system: System, of: str, dtype: np.dtype) -> np.ndarray:
    """Users with fewer symbols are padded with zeros, which carry no bits."""
    scheme = system.scheme
    return padded([getattr(scheme, of)(system.grid, q) for q in range(scheme.Q)]).astype(dtype)


def channel_matrices(system: System, paths: Paths) -> Complex[Array, "users users kept symbols"]:
    """The paper's DD matrices, by receiver and sender. The antenna runs slowest."""
    symbols, detectors = (
        _patterns(system, of, paths.gain.dtype) for of in ("_symbols", "_detector")
    )
    matrices = product("rnmi,qanmd->rqaid", detectors.conj(), arriving(system, paths, symbols))
    return matrices.reshape(*matrices.shape[:2], -1, matrices.shape[-1])


def dense_rates(
    system: System,
    solver: Solver,
    paths: Paths,
    amplitude: Float[Array, "users symbols"],
    rho: Float[Array, " snrs"],
) -> Rates:
    symbols = _patterns(system, "_symbols", paths.gain.dtype)
    Q, N, M, d = symbols.shape
    grids = arriving(system, paths, symbols) * amplitude[:, None, None, None]
    grids = jnp.moveaxis(grids.reshape(Q, -1, N * M, d), 0, 2)  # (antennas, cells, senders, d)
    R = len(grids)

    def noise_plus(covariance: jax.Array, snr: jax.Array) -> jax.Array:
        return jnp.eye(len(covariance), dtype=covariance.dtype) + snr * covariance

    def one_user(inputs: tuple[jax.Array, jax.Array]) -> tuple[jax.Array | None, jax.Array]:
        user, patterns = inputs
        received = product("ci,acqd->aiqd", patterns.conj(), grids).reshape(R * d, Q, d)
        power, own = squared(received).sum((0, 2)) / (R * patterns.any(0).sum()), received[:, user]
        if system.receiver == "joint":
            return None, power
        others = gram(
            jnp.where((jnp.arange(Q) == user)[None, :, None], 0, received).reshape(R * d, -1)
        )
        if system.receiver == "optimal":
            pair = jnp.stack([others + gram(own), others])[:, None, None]
            return optimal(Shape("dense", "separate", 1, R * d), solver, pair, rho), power
        if system.receiver == "one_tap":
            covariance = jnp.einsum("aibi->iab", (others + gram(own)).reshape(R, d, R, d))
            return one_tap_nats(jnp.einsum("aii->ia", own.reshape(R, d, d)), covariance, rho), power

        def lmmse(snr: jax.Array) -> jax.Array:
            white = product("ij,jd->id", whitener(noise_plus(others, snr))[0], own)
            return -jnp.log(
                squared(whitener(noise_plus(gram(white.T.conj()), snr))[0]).sum(0)
            ).sum()

        return each(lmmse, rho, solver.batched), power

    nats, power = each(one_user, (np.arange(Q), symbols.reshape(Q, N * M, d)), solver.batched)
    if system.receiver == "joint":
        # With the last user's symbols first, one factor of I + H^H H holds every user's rate.
        matrix = gram(grids[:, :, ::-1].reshape(-1, Q * d).T.conj())
        logs = each(lambda snr: log_pivots(noise_plus(matrix, snr)), rho, solver.batched)
        nats = logs.reshape(-1, Q, d).sum(-1).T[::-1]
    return Rates(nats.T / system.nats_per_unit, power)
