"""The arguments of the pure functions. A value that is being traced cannot be checked."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Shaped

from otfsjax._base.checks import SettingError
from otfsjax._base.grid import Grid
from otfsjax._channel.arrays import tidy_paths
from otfsjax._channel.paths import Paths, by_antenna, check_shapes, check_values
from otfsjax._channel.pulses import PULSE
from otfsjax._engine.floors import Demand, check_floor
from otfsjax._engine.machine import Machine
from otfsjax._engine.pure import as_array, bounded_jit, is_traced
from otfsjax._schemes.base import Scheme, check_scheme, symbol_counts
from otfsjax._uplink.uplink import Uplink


def to_uplink(scheme: Scheme, grid: Grid, pulse: str) -> Uplink:
    check_scheme(scheme, grid)
    uplink = Uplink(scheme, grid, PULSE.checked(pulse))
    scheme._check_pulse(uplink.pulse)
    return uplink


def _in_one_precision(paths: Paths) -> Paths:
    inexact = [field for field in paths if jnp.issubdtype(field.dtype, jnp.inexact)]
    dtype = jnp.result_type(*inexact, jnp.complex64) if inexact else jnp.result_type(complex)
    real = jnp.finfo(dtype).dtype
    return Paths(paths.gain.astype(dtype), paths.delay.astype(real), paths.doppler.astype(real))


def check_room(function: str, uplink: Uplink, numbers: int) -> None:
    """Refuse a call whose complex numbers cannot fit in memory, in any precision."""
    scheme, grid, _ = uplink
    job = f"M={grid.M}, N={grid.N}, Q={scheme.Q}: {function}"
    check_floor(Demand(job, "lower M, N or Q.", scheme._table_bytes, 8 * numbers), Machine())


@bounded_jit()
def _without_padding(paths: Paths) -> Paths:
    """What ``tidy_paths`` does for absent paths, while they are being traced."""
    gains = by_antenna(paths)
    has_delay = paths.delay >= 0  # neither negative nor NaN
    absent = (gains == 0).all(-1) | (jnp.isnan(gains).all(-1) & ~has_delay)
    is_padding = absent & ~(has_delay & jnp.isfinite(paths.doppler))
    zeroed = Paths(
        jnp.where(is_padding[..., None], 0, gains).reshape(paths.gain.shape),
        jnp.where(is_padding, 0, paths.delay),
        jnp.where(is_padding, 0, paths.doppler),
    )
    return _in_one_precision(zeroed)


def _check_known_values(paths: Paths, grid: Grid) -> None:
    for name, values in paths._asdict().items():
        if is_traced(values):
            continue
        values = np.asarray(values)
        if is_traced(paths):
            # Beside a traced field, what looks like padding gets the benefit of the doubt.
            values = np.where(np.isnan(values) | (values == -1), 0, values)
        check_values(name, values, grid)


def to_paths(paths: Paths, uplink: Uplink) -> Paths:
    """One draw, as arrays of one precision."""
    if not (isinstance(paths, Paths) and is_traced(paths)):
        paths = tidy_paths("paths", paths)
    arrays = Paths(*map(as_array, paths))
    check_shapes(arrays, uplink.scheme.Q)
    _check_known_values(paths, uplink.grid)
    if is_traced(paths):
        return _without_padding(arrays)
    return jax.device_put(_in_one_precision(paths))


def _has_wrapped(values: np.ndarray) -> bool:
    """Whether an unsigned array holds what was meant as -1."""
    return values.dtype.kind == "u" and bool((values == np.iinfo(values.dtype).max).any())


def to_symbols(symbols: Any, uplink: Uplink) -> Shaped[Array, "users symbols"]:
    counts = symbol_counts(uplink.scheme, uplink.grid)
    wanted = (len(counts), max(counts))
    remedy = f"Give numbers of shape (Q, d) = {wanted}"
    if len(set(counts)) > 1:
        remedy += ", with zeros after the symbols of a user that has fewer"
    if np.ma.is_masked(symbols):
        raise SettingError("symbols: some are masked. Give 0 for a symbol that is not sent.")
    try:
        array = as_array(symbols if is_traced(symbols) else np.asarray(symbols))
    except (TypeError, ValueError):
        raise SettingError(f"symbols: they are no array of numbers. {remedy}.") from None
    silent = 2 * uplink.scheme._edge(uplink.grid) * uplink.grid.N  # those of an extension
    if silent and array.shape == (len(counts), max(counts) - silent):
        array = (jnp if is_traced(array) else np).pad(array, ((0, 0), (0, silent)))
    if array.shape != wanted:
        batch = " For a batch, use jax.vmap." if array.shape[-2:] == wanted else ""
        raise SettingError(f"symbols: they have the shape {array.shape}. {remedy}.{batch}")
    if not is_traced(symbols) and not np.isfinite(np.asarray(symbols)).all():
        raise SettingError("symbols holds NaN or infinity. Give finite numbers.")
    if not is_traced(symbols) and _has_wrapped(np.asarray(symbols)):
        raise SettingError(
            f"symbols: their type, {array.dtype}, has no sign, and some have wrapped around. "
            "Map bits with floats, as in 1 - 2.0 * bits."
        )
    return array
