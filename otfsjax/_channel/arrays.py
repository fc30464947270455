"""From the arrays that other tools hand over to plain ``Paths``."""

from typing import Any

import numpy as np

from otfsjax._channel.paths import Paths
from otfsjax._checks import SettingError, refusal

MOST_AXES = 4


def _masked(key: str, values: Any, depth: int = 0) -> np.ma.MaskedArray:
    """Where users have fewer paths than others, the missing ones are masked."""
    if not isinstance(values, list | tuple):
        values = np.ma.asanyarray(values)
        if values.dtype.kind in "iufc":
            return values
        if values.dtype != object or values.ndim == 0:
            raise SettingError(f"{key} holds {values.ravel()[:1].tolist()}. Give numbers.")
    if depth > MOST_AXES:
        raise SettingError(f"{key} is nested too deeply. Give (draws, Q, P).")
    if all(isinstance(value, int | float | complex | np.number) for value in values):
        return np.ma.array(list(values))
    rows = [_masked(key, value, depth + 1) for value in values]
    path_axis = max(rows[0].ndim - 1, 0)
    if len({(row.ndim, row.shape[:path_axis]) for row in rows}) > 1:
        raise SettingError(f"{key}: the draws differ in their users. Give [] for a silent user.")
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
        named = [set(getattr(field, "dims", ())) == set(order) for field in paths]
        paths = Paths(
            *(f.transpose(*order) if same else f for f, same in zip(paths, named, strict=True))
        )
    fields = [_masked(f"{key}.{name}", values) for name, values in paths._asdict().items()]
    if len({field.shape for field in fields}) > 1:
        return Paths(*map(np.asarray, fields))  # the check of the shapes says what is wrong
    masks, data = [np.ma.getmaskarray(field) for field in fields], [field.data for field in fields]
    absent = np.any(masks, 0) | np.isnan(data).all(0) | (data[0] == 0)
    if (
        any(isinstance(field, list | tuple) for field in paths)
        and (np.any(masks, 0) & ~np.all(masks, 0)).any()
    ):
        raise SettingError(f"{key}: a user's lists differ in length. Give each path all three.")
    return Paths(*(np.where(absent, 0, values) for values in data))


def as_batch(key: str, paths: Any) -> Paths:
    gain, *rest = tidied(key, paths)
    return Paths(gain.astype(complex), *(field + np.float64(0) for field in rest))
