"""The public pure functions of one channel draw."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from otfsjax._base.checks import each_user, refusal
from otfsjax._base.grid import Grid
from otfsjax._channel.arrays import tidied
from otfsjax._channel.paths import Paths, by_antenna, check_shapes, check_values, levels_db
from otfsjax._efficiency.on_matrices import channel_matrices
from otfsjax._efficiency.rates import rates
from otfsjax._efficiency.settings import Efficiency
from otfsjax._linalg.determinants import Solver
from otfsjax._scenario.link import Link, check_range
from otfsjax._schemes import Scheme
from otfsjax._schemes.base import check_scheme
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.response import System


def _is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _checked(paths: Paths, Q: int, grid: Grid) -> Paths:
    """The paths as arrays of one precision. Values that are being traced cannot be checked."""
    if not (isinstance(paths, Paths) and _is_traced(paths)):
        paths = tidied("paths", paths)
    arrays = Paths(*map(jnp.asarray, paths))
    check_shapes(arrays, Q)
    for name, values in paths._asdict().items():
        if not _is_traced(values):
            # Beside a traced field, what looks like padding gets the benefit of the doubt.
            padding = _is_traced(paths) & (np.isnan(values) | (np.asarray(values) == -1))
            check_values(name, np.where(padding, 0, values), grid)
    if _is_traced(paths):
        gains = by_antenna(arrays)
        has_delay = arrays.delay >= 0  # neither negative nor NaN
        absent = (gains == 0).all(-1) | (jnp.isnan(gains).all(-1) & ~has_delay)
        padding = absent & ~(has_delay & jnp.isfinite(arrays.doppler))
        gain = jnp.where(padding[..., None], 0, gains).reshape(arrays.gain.shape)
        arrays = Paths(gain, *(jnp.where(padding, 0, field) for field in arrays[1:]))
    inexact = [field for field in arrays if jnp.issubdtype(field.dtype, jnp.inexact)]
    dtype = jnp.result_type(*inexact, jnp.complex64) if inexact else jnp.result_type(complex)
    real = jnp.finfo(dtype).dtype
    return Paths(arrays.gain.astype(dtype), arrays.delay.astype(real), arrays.doppler.astype(real))


def effective_channel(scheme: Scheme, grid: Grid, paths: Paths, pulse: str = "rect") -> jax.Array:
    r"""The paper's DD channel matrices (Theorems 1 to 4), in its order and scale.

    Receiver :math:`q` gets :math:`y_q = \sum_r H_{qr} x_r` plus noise. The entries have no unit.
    The shape is (receiver, transmitter, R d, d) for R antennas, which run slowest, and d symbols a
    user. Users with fewer symbols are padded with zeros. Powers and tapers are not included.

    >>> still = oj.Paths(np.ones((2, 1)), np.zeros((2, 1)), np.zeros((2, 1)))
    >>> oj.effective_channel(oj.ITFMA(2, 1), oj.Grid(4, 3), still).shape
    (2, 2, 6, 6)
    """
    check_scheme(scheme, grid)
    return _matrices(System(scheme, grid, Link(pulse=pulse).pulse), _checked(paths, scheme.Q, grid))


def spectral_efficiency(
    scheme: Scheme,
    grid: Grid,
    paths: Paths,
    snr_db: Any,
    pulse: str = "rect",
    receiver: str = "optimal",
    power_db: Any = 0.0,
    power_limit: str = "average",
) -> jax.Array:
    r"""Each user's spectral efficiency for one draw: (SNR, Q), in bit/s/Hz.

    With :math:`S` and :math:`K` the covariances of the user's own signal and of the others' in
    its cells, over the noise, the optimal receiver gets

    .. math:: R_q = \frac{\log_2 \det(I + S + K) - \log_2 \det(I + K)}{MN}

    The function is pure, and computes in the precision of ``paths``. ``paths``, ``snr_db`` and
    ``power_db`` may be traced by ``jit``, ``vmap`` or ``grad``.

    >>> still = oj.Paths(np.ones((3, 1)), np.zeros((3, 1)), np.zeros((3, 1)))
    >>> se = oj.spectral_efficiency(oj.IDDMA(3, 1), oj.Grid(6, 2), still, snr_db=0)
    >>> round(float(se.sum()), 4)  # log2(1 + Q SNR)
    2.0
    """
    check_scheme(scheme, grid)
    Efficiency(receiver=receiver).check_receiver(scheme)
    paths = _checked(paths, scheme.Q, grid)
    dtype = paths.delay.dtype
    # A traced value cannot be checked, so a harmless one stands in for it.
    link = Link(
        pulse=pulse,
        power_limit=power_limit,
        snr_db=0 if _is_traced(snr_db) else snr_db,
        power_db=0 if _is_traced(power_db) else power_db,
    )
    snrs = snr_db if _is_traced(snr_db) else link.snr_db
    powers = power_db if _is_traced(power_db) else each_user("power_db", link.power_db, scheme.Q)
    if not _is_traced(paths):
        check_range(link, levels_db(paths), dtype.name)
    snrs, powers = (jnp.atleast_1d(jnp.asarray(values, dtype)) for values in (snrs, powers))
    if snrs.ndim > 1 or snrs.size == 0:
        raise refusal("snr_db", f"an array of shape {snrs.shape}", "give a number or a flat list.")
    if powers.shape not in ((1,), (scheme.Q,)):
        reason = f"give one number, or one for each of Q={scheme.Q} users."
        raise refusal("power_db", f"an array of shape {powers.shape}", reason)
    powers = jnp.broadcast_to(powers, scheme.Q) + replace(link, power_db=0).sent_db(
        scheme, grid
    ).astype(dtype)
    solver = Solver(batched=jax.default_backend() != "cpu")
    return _rates(System(scheme, grid, pulse, receiver), solver, paths, snrs, powers)


_matrices = jax.jit(channel_matrices, static_argnums=0)


@partial(jax.jit, static_argnums=(0, 1))
def _rates(
    system: System, solver: Solver, paths: Paths, snr_db: jax.Array, power_db: jax.Array
) -> jax.Array:
    scheme, grid = system.scheme, system.grid
    loading = Loading.of(scheme, grid, snr_db.dtype)
    loading = loading.with_power(scheme._owner(grid), power_db)
    return rates(system, solver, paths, (loading, 10 ** (snr_db / 10))).se
