"""The paths of one channel draw."""

import warnings
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Num

from otfsjax._base.checks import SettingError, refusal
from otfsjax._base.grid import Grid
from otfsjax._base.types import AnyArray
from otfsjax._channel.decibels import warn_of_decibels

HARMLESS_FLIGHT_SLOTS = 0.005
FADING_MARGIN_DB = 10
MOST_ANTENNAS = 16


class Paths(NamedTuple):
    r"""One draw of every user's channel, as a JAX pytree. Each field is (Q, P).

    A user's signal :math:`x(t)` arrives as :math:`\sum_i h_i x(t - \tau_i) e^{j 2 \pi \nu_i
    (t - \tau_i)}`. ``gain`` is :math:`h`, complex; ``delay`` is :math:`\tau`, in seconds; and
    ``doppler`` is :math:`\nu`, in Hz. A batch of draws has one more axis in front. ``gain``
    may have a last axis of R receive antennas, which share the delays and shifts. A path is absent
    if its gain is zero, if it is masked, or if its gain is NaN and its delay NaN or negative. Lists
    may be ragged.

    >>> paths = oj.Paths(gain=np.ones((2, 1)), delay=np.zeros((2, 1)), doppler=np.zeros((2, 1)))
    >>> paths.gain.shape
    (2, 1)
    """

    gain: Complex[AnyArray, "*draws users paths"] | Complex[AnyArray, "*draws users paths antennas"]
    delay: Float[AnyArray, "*draws users paths"]
    doppler: Float[AnyArray, "*draws users paths"]


def check_paths(paths: Paths, Q: int, grid: Grid, batch: bool = False) -> None:
    check_shapes(paths, Q, batch)
    for name, values in paths._asdict().items():
        check_values(name, values, grid)


def by_antenna(paths: Paths) -> Complex[AnyArray, "*draws users paths antennas"]:
    """The gains, with a last axis of antennas even if there is one."""
    return paths.gain if paths.gain.ndim > paths.delay.ndim else paths.gain[..., None]


def rotate_paths(paths: Paths, phases: Complex[AnyArray, "*draws users paths"]) -> Paths:
    """The paths, each turned by its phase at every antenna."""
    if paths.gain.ndim > paths.delay.ndim:
        phases = phases[..., None]
    return paths._replace(gain=paths.gain * phases)


def check_shapes(paths: Paths, Q: int | None, batch: bool = False) -> None:
    gain, delay, doppler = (np.shape(field) for field in paths)
    axes = 3 if batch else 2
    is_alike = delay == doppler and delay in (gain, gain[:-1]) and len(delay) == axes
    if not is_alike or Q not in (None, delay[-2]) or 0 in gain:
        users = f"Q={Q}" if Q else "Q"
        wanted = f"(draws, {users}, P)" if batch else f"({users}, P), for one draw"
        raise SettingError(
            f"paths: gain, delay and doppler have shapes {gain}, {delay} and {doppler}. Give each "
            f"the shape {wanted}; gain may have one more axis, of antennas."
        )
    if gain != delay and gain[-1] > MOST_ANTENNAS:
        raise SettingError(f"paths: gain has {gain[-1]} antennas. Give at most {MOST_ANTENNAS}.")


def check_delays(key: str, delays: Float[np.ndarray, "*paths"], grid: Grid) -> None:
    if delays.min() < 0:
        raise refusal(key, f"{delays.min():g} s", "a delay cannot be negative. Shift them to 0.")
    if delays.max() * grid.delta_f >= 1:
        raise SettingError(
            f"{key}: the longest delay, {delays.max():g} s, is not below one slot, "
            f"1/delta_f = {1 / grid.delta_f:g} s. Check the unit of the delays (s, us or ns), "
            f"or lower delta_f={grid.delta_f:g}."
        )


def check_values(name: str, values: Num[np.ndarray, "..."], grid: Grid) -> None:
    """Refuse a field of ``Paths`` that lies outside the model."""
    key = f"paths.{name}"
    if not np.isfinite(values).all():
        raise SettingError(f"{key} holds NaN or infinity. Give finite numbers.")
    if name != "gain" and np.iscomplexobj(values):
        raise SettingError(f"{key} is complex. The order is Paths(gain, delay, doppler).")
    if name == "gain":
        warn_of_decibels(values)
    if name == "delay":
        check_delays(key, values, grid)
    if name == "doppler" and np.abs(values).max() >= grid.delta_f:
        largest = f"{np.abs(values).max():g}"
        raise refusal(key, largest, f"give shifts in Hz, below delta_f={grid.delta_f:g}.")


def warn_of_flight_time(key: str, first_arrival: float, grid: Grid) -> None:
    if first_arrival * grid.delta_f > HARMLESS_FLIGHT_SLOTS:
        warnings.warn(
            f"{key}: the first path arrives after {first_arrival * 1e6:.3g} us, which counts as "
            "a timing error and lowers the SE. If the users are synchronised, subtract each "
            "one's first delay from all its delays.",
            stacklevel=2,
        )


def levels_db(paths: Paths, margin_db: float = FADING_MARGIN_DB) -> Float[np.ndarray, " users"]:
    """Each user's mean received power. One a little above 0 dB is fading, and counts as 0."""
    size = np.abs(by_antenna(paths)).astype(float)
    size = size.reshape(-1, *size.shape[-3:])
    peak = np.maximum(size.max((0, 2, 3)), np.finfo(float).tiny)
    power = ((size / peak[:, None, None]) ** 2).sum(2).mean((0, 2))
    levels = 20 * np.log10(peak) + 10 * np.log10(np.maximum(power, np.finfo(float).tiny))
    return np.where((levels > 0) & (levels < margin_db), 0, levels)


class Reach(NamedTuple):
    """The largest delay and Doppler shift that a path of the channel can have."""

    delay: float  # seconds
    doppler: float  # Hz
