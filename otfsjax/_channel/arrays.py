"""From the arrays that other tools hand over to plain ``Paths``."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Num
from numpy.ma import MaskedArray

from otfsjax._base.checks import NO_VALUE, SettingError, refusal
from otfsjax._channel.paths import Paths

MOST_AXES = 4


class MaskedPaths(NamedTuple):
    """Paths with the axes of their source, and a mask on the missing ones."""

    gain: Num[MaskedArray, "..."]
    delay: Num[MaskedArray, "..."]
    doppler: Num[MaskedArray, "..."]


def as_masked(key: str, values: Any, depth: int = 0, kinds: str = "iufc") -> MaskedArray:
    """An array or ragged lists as a masked array, in which missing paths are masked."""
    if not isinstance(values, list | tuple):
        try:
            values = np.ma.asanyarray(values)
        except NO_VALUE:
            raise refusal(key, values, "give an array of numbers.") from None
        if values.dtype.kind in kinds:
            return values
        if values.dtype != object or values.ndim == 0:
            first = " ".join(str(values.ravel()[:1].tolist()).split())
            raise SettingError(f"{key} holds {first}. Give numbers.")
    if depth > MOST_AXES:
        raise SettingError(f"{key} is nested too deeply. Give (draws, Q, P).")
    if all(isinstance(value, int | float | complex | np.number | np.bool) for value in values):
        return np.ma.array(list(values))
    return _stack_ragged(key, [as_masked(key, value, depth + 1, kinds) for value in values])


def _stack_ragged(key: str, rows: list[MaskedArray]) -> MaskedArray:
    """A stack of rows of any lengths, masked past their ends."""
    depth = max(row.ndim for row in rows)
    rows = [row if row.size else row.reshape((0,) * depth) for row in rows]
    if any(row.ndim != depth for row in rows):
        raise SettingError(f"{key}: its lists differ in depth. Give [] for a silent user.")
    longest = np.max([row.shape for row in rows], 0).astype(int)
    whole = np.ma.masked_all((len(rows), *longest), np.result_type(*rows))
    for index, row in enumerate(rows):
        whole[(index, *map(slice, row.shape))] = row
    return whole


def tidy_paths(key: str, paths: object) -> Paths:
    """NumPy arrays in which an absent path is zero in every field."""
    if not isinstance(paths, Paths):
        raise refusal(key, type(paths).__name__, "give Paths(gain, delay, doppler).")
    if order := getattr(paths.gain, "dims", None):  # xarray names its axes, in any order
        paths = Paths(*(in_order(field, order) for field in paths))
    fields = MaskedPaths(*(as_masked(f"{key}.{name}", v) for name, v in paths._asdict().items()))
    gain, delay, doppler = (field.shape for field in fields)
    if delay != doppler or delay not in (gain, gain[:-1]):
        return Paths(*map(np.asarray, fields))  # the check of the shapes says what is wrong
    has_lists = any(isinstance(field, list | tuple) for field in paths)
    return _zero_where_absent(key, fields, has_lists)


def _zero_where_absent(key: str, paths: MaskedPaths, has_lists: bool) -> Paths:
    gain, delay, doppler = paths
    antennas = gain.size // max(delay.size, 1)
    gains = gain.reshape(*delay.shape, antennas)
    values = np.where(np.ma.getmaskarray(gains), 0, gains.data)
    lacks_gain = np.ma.getmaskarray(gains).all(-1)
    masks = np.array([lacks_gain, np.ma.getmaskarray(delay), np.ma.getmaskarray(doppler)])
    if has_lists and (masks != lacks_gain).any():
        raise SettingError(f"{key}: a user's lists differ in length. Give each path all three.")
    absent = masks.any(0) | (values == 0).all(-1)
    seconds = delay.data.real
    absent |= np.isnan(values).all(-1) & (np.isnan(seconds) | (seconds < 0))
    values = np.where(absent[..., None], 0, values).reshape(gain.shape)
    return Paths(values, np.where(absent, 0, delay.data), np.where(absent, 0, doppler.data))


def in_order(field: Any, order: tuple[Hashable, ...]) -> Any:
    """An xarray with its axes in the given order. Anything else is left as it is."""
    axes = getattr(field, "dims", None)
    if not axes or not set(axes) <= set(order):
        return field
    return field.transpose(*(axis for axis in order if axis in axes))


def as_batch(key: str, paths: object) -> Paths:
    gain, delay, doppler = tidy_paths(key, paths)
    zero = np.float64(0)  # adding it widens the type, but leaves a complex field to be refused
    return Paths(gain.astype(complex), delay + zero, doppler + zero)
