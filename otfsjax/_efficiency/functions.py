"""The public SE, as a pure function of one channel draw."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Num
from numpy.typing import ArrayLike

from otfsjax._base.checks import each_user, refusal
from otfsjax._base.grid import Grid
from otfsjax._base.settings import pick_group
from otfsjax._channel.paths import Paths, levels_db
from otfsjax._efficiency.floor import one_draw_floor
from otfsjax._efficiency.rates import Load, rates
from otfsjax._efficiency.settings import Efficiency
from otfsjax._engine.floors import check_floor
from otfsjax._engine.machine import Machine
from otfsjax._engine.pure import as_array, bounded_jit, is_traced
from otfsjax._scenario.budget import LinkBudget, check_range
from otfsjax._schemes.base import Scheme
from otfsjax._transmitter.loading import Loading, loading_owner
from otfsjax._uplink.arguments import to_paths, to_uplink
from otfsjax._uplink.uplink import Uplink


def spectral_efficiency(
    scheme: Scheme,
    grid: Grid,
    paths: Paths,
    snr_db: ArrayLike,
    pulse: str = "rect",
    receiver: str = "optimal",
    power_db: ArrayLike = 0.0,
    power_limit: str = "average",
) -> Float[Array, "snrs users"]:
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
    uplink = to_uplink(scheme, grid, pulse)
    efficiency = Efficiency(receiver=receiver)
    efficiency.check_receiver(scheme)
    paths = to_paths(paths, uplink)
    real = paths.delay.dtype
    antennas = paths.gain.size // paths.delay.size
    check_floor(one_draw_floor(uplink, efficiency.receiver, antennas, real.name), Machine())
    # A traced value cannot be checked, so a harmless one stands in for it.
    given = {"snr_db": snr_db, "power_db": power_db, "power_limit": power_limit}
    budget = pick_group(
        LinkBudget, {key: 0 if is_traced(value) else value for key, value in given.items()}
    )
    budget.check_limit_for_se()
    if not is_traced(snr_db):
        snr_db = budget.snr_db
    if not is_traced(power_db):
        power_db = each_user("power_db", budget.power_db, scheme.Q)
    if not is_traced(paths):
        check_range(budget, levels_db(jax.device_get(paths)), real.name)

    limit_db = replace(budget, power_db=0).sent_db(scheme, grid).astype(real)
    snrs, powers = _check_snrs(snr_db), _check_powers(power_db, scheme.Q)
    return _se(uplink, efficiency.receiver, paths, snrs, powers, limit_db)


def _check_snrs(snr_db: ArrayLike) -> Num[Array, "..."]:
    snrs = as_array(snr_db)
    if snrs.ndim > 1 or snrs.size == 0:
        raise refusal("snr_db", f"an array of shape {snrs.shape}", "give a number or a flat list.")
    return snrs


def _check_powers(power_db: ArrayLike, Q: int) -> Num[Array, "..."]:
    powers = as_array(power_db)
    if powers.shape not in ((), (1,), (Q,)):
        reason = f"give one number, or one for each of Q={Q} users."
        raise refusal("power_db", f"an array of shape {powers.shape}", reason)
    return powers


@bounded_jit(static=2)
def _se(
    uplink: Uplink,
    receiver: str,
    paths: Paths,
    snr_db: Num[Array, "..."],
    power_db: Num[Array, "..."],
    limit_db: Float[Array, " #users"],
) -> Float[Array, "snrs users"]:
    scheme, grid, _ = uplink
    real = paths.delay.dtype
    snr_db = jnp.atleast_1d(snr_db).astype(real)
    power_db = jnp.broadcast_to(power_db.astype(real), scheme.Q) + limit_db
    loading = Loading.of(scheme, grid, real)
    loading = loading.with_power(loading_owner(scheme, grid), power_db)
    return rates(uplink, receiver, paths, Load(loading, 10 ** (snr_db / 10))).se
