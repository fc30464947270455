"""The paths of one channel draw."""

from typing import Any, NamedTuple

import numpy as np

from otfsjax._checks import SettingError, refusal
from otfsjax._grid import Grid


class Paths(NamedTuple):
    r"""One draw of every user's channel, as a JAX pytree. Each field is (Q, P).

    A user's signal :math:`x(t)` arrives as :math:`\sum_i h_i x(t - \tau_i) e^{j 2 \pi \nu_i
    (t - \tau_i)}`. ``gain`` is :math:`h`, complex; ``delay`` is :math:`\tau`, in seconds; and
    ``doppler`` is :math:`\nu`, in Hz. A batch of draws has one more axis in front. Pad a user
    that has fewer paths with zero gains.

    >>> paths = oj.Paths(gain=np.ones((2, 1)), delay=np.zeros((2, 1)), doppler=np.zeros((2, 1)))
    >>> paths.gain.shape
    (2, 1)
    """

    gain: Any
    delay: Any
    doppler: Any


def as_batch(key: str, paths: Any) -> Paths:
    if not isinstance(paths, Paths):
        raise refusal(key, type(paths).__name__, "give Paths(gain, delay, doppler).")
    gain, *rest = map(np.asarray, paths)
    return Paths(gain.astype(complex), *(field + np.float64(0) for field in rest))


def check_paths(paths: Paths, Q: int, grid: Grid, batch: bool = False) -> None:
    check_shapes(paths, Q, batch)
    for name, values in paths._asdict().items():
        check_values(name, values, grid)


def check_shapes(paths: Paths, Q: int, batch: bool = False) -> None:
    shapes = [np.shape(field) for field in paths]
    first = shapes[0]
    if len(set(shapes)) > 1 or len(first) != 2 + batch or first[-2] != Q or 0 in first:
        wanted = f"(draws, Q={Q}, P)" if batch else f"(Q={Q}, P), for one draw"
        raise SettingError(
            f"paths: gain, delay and doppler have shapes {shapes[0]}, {shapes[1]} and "
            f"{shapes[2]}. Give each the shape {wanted}."
        )


def check_delays(key: str, delays: np.ndarray, grid: Grid) -> None:
    if delays.min() < 0:
        raise refusal(key, f"{delays.min():g} s", "a delay cannot be negative. Shift them to 0.")
    if delays.max() * grid.delta_f >= 1:
        raise SettingError(
            f"{key}: the longest delay, {delays.max():g} s, is not below one slot, "
            f"1/delta_f = {1 / grid.delta_f:g} s. Check the unit of the delays (s, us or ns), "
            f"or lower delta_f={grid.delta_f:g}."
        )


def check_values(name: str, values: np.ndarray, grid: Grid) -> None:
    """Refuse a field of ``Paths`` that lies outside the model."""
    key = f"paths.{name}"
    if not np.isfinite(values).all():
        raise SettingError(f"{key} holds NaN or infinity. Give finite numbers.")
    if name != "gain" and np.iscomplexobj(values):
        raise SettingError(f"{key} is complex. The order is Paths(gain, delay, doppler).")
    if name == "delay":
        check_delays(key, values, grid)
    if name == "doppler" and np.abs(values).max() >= grid.delta_f:
        largest = f"{np.abs(values).max():g}"
        raise refusal(key, largest, f"give shifts in Hz, below delta_f={grid.delta_f:g}.")
