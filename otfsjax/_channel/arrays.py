"""From the arrays that other tools hand over to plain ``Paths``."""

from typing import Any

import numpy as np

from otfsjax._base.checks import SettingError, refusal
from otfsjax._channel.paths import Paths

MOST_AXES = 4


def masked(key: str, values: Any, depth: int = 0, kinds: str = "iufc") -> np.ma.MaskedArray:
    """Where users have fewer paths than others, the missing ones are masked."""
    if not isinstance(values, list | tuple):
        values = np.ma.asanyarray(values)
        if values.dtype.kind in kinds:
            return values
        if values.dtype != object or values.ndim == 0:
            raise SettingError(f"{key} holds {values.ravel()[:1].tolist()}. Give numbers.")
    if depth > MOST_AXES:
        raise SettingError(f"{key} is nested too deeply. Give (draws, Q, P).")
    if all(isinstance(value, int | float | complex | np.number | np.bool) for value in values):
        return np.ma.array(list(values))
    rows = [masked(key, value, depth + 1, kinds) for value in values]
    depth = max(row.ndim for row in rows)
    rows = [row if row.size else row.reshape((0,) * depth) for row in rows]
    if any(row.ndim != depth for row in rows):
        raise SettingError(f"{key}: its lists differ in depth. Give [] for a silent user.")
    whole = np.ma.masked_all(
        (len(rows), *np.max([row.shape for row in rows], 0).astype(int)), np.result_type(*rows)
    )
    for index, row in enumerate(rows):
        whole[(index, *map(slice, row.shape))] = row
    return whole


def tidied(key: str, paths: Any) -> Paths:
    """NumPy arrays in which an absent path is zero in every field."""
    if not isinstance(paths, Paths):
        raise refusal(key, type(paths).__name__, "give Paths(gain, delay, doppler).")
    if order := getattr(paths.gain, "dims", None):  # xarray names its axes, in any order
        paths = Paths(*(in_order(field, order) for field in paths))
    gain, *rest = (masked(f"{key}.{name}", values) for name, values in paths._asdict().items())
    if rest[0].shape != rest[1].shape or rest[0].shape not in (gain.shape, gain.shape[:-1]):
        return Paths(*map(np.asarray, (gain, *rest)))  # the check of the shapes says what is wrong
    gains = gain.reshape(*rest[0].shape, gain.size // max(rest[0].size, 1))
    values = np.where(np.ma.getmaskarray(gains), 0, gains.data)
    masks = np.array([np.ma.getmaskarray(gains).all(-1), *map(np.ma.getmaskarray, rest)])
    if any(isinstance(field, list | tuple) for field in paths) and (masks != masks[0]).any():
        raise SettingError(f"{key}: a user's lists differ in length. Give each path all three.")
    absent = masks.any(0) | (values == 0).all(-1)
    delay = rest[0].data.real
    absent |= np.isnan(values).all(-1) & (np.isnan(delay) | (delay < 0))
    values = np.where(absent[..., None], 0, values).reshape(gain.shape)
    return Paths(values, *(np.where(absent, 0, field.data) for field in rest))


def in_order(field: Any, order: tuple) -> Any:
    axes = getattr(field, "dims", None)
    return (
        field.transpose(*(a for a in order if a in axes))
        if axes and set(axes) <= set(order)
        else field
    )


def as_batch(key: str, paths: Any) -> Paths:
    gain, *rest = tidied(key, paths)
    return Paths(gain.astype(complex), *(field + np.float64(0) for field in rest))
