"""Many results as one dataset, with a dimension for each setting that was swept."""

import hashlib
import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

from otfsjax._base.snr_keys import SNR_KEYS, snr_key
from otfsjax._base.types import Settings
from otfsjax._results.dataset import ERROR_CURVES, check_result, is_input, provenance, settings_of

Brief = str | float  # a setting's value, as a coordinate or a label holds it
Swept = dict[str, list[Brief]]  # by setting, its value at every point
Coordinates = dict[str, list[Brief]]  # by setting, each of its values once
Cell = tuple[int, ...]  # a point's index along each coordinate

# Where two settings tell the same points apart, the earlier one names the dimension.
_PREFERRED = ["scheme", "Q", "metric", "speed_kmh", "carrier_hz", "nu_max", "pulse", "receiver"]
_PREFERRED += ["channel", "channel_file", "channel_columns", "delay_spread", "file", "antennas"]
_PREFERRED += ["tx_power_dbm", "mcs", "modulation", "code_rate", "payload_bits", "detector", "csi"]
_CURVES = ("sum_se", "eb_n0_db", "frames", *ERROR_CURVES)


def brief_value(value: Brief | list[object] | None) -> Brief:
    """A setting as a number or a brief text."""
    if not isinstance(value, list):
        return "none" if value is None else value
    text = json.dumps(value, separators=(",", ":"))
    return text if len(text) <= 60 else "#" + hashlib.sha256(text.encode()).hexdigest()[:8]


def _swept_value(key: str, settings: Settings) -> Brief:
    value = settings.get(key)
    if key == "power_db" and value and len(set(value)) == 1:
        return value[0]
    return brief_value(value)


def _of_one_kind(values: list[Brief]) -> list[Brief]:
    """The values, all as texts if any is a text."""
    if any(isinstance(value, str) for value in values):
        return [str(value) for value in values]
    return values


def swept_settings(settings: Sequence[Settings], first: str = "scheme") -> Swept:
    """The fewest settings that tell the points apart, each with its value at every point."""
    every_key = [key for of_point in settings for key in of_point]
    # The nu_max of channel=awgn merely follows from the channel, so it must not stand for it.
    leading = [first, "scheme", "Q", "channel"] if "constant_gain" in every_key else [first]
    keys = dict.fromkeys([*leading, *_PREFERRED, *every_key])
    for key in SNR_KEYS:
        if any(isinstance(of_point.get(key), list) for of_point in settings):
            del keys[key]  # every result runs over it already
    groups: list[tuple[Brief, ...]] = [() for _ in settings]  # each point's values so far
    swept = {}
    for key in keys:
        values = [_swept_value(key, of_point) for of_point in settings]
        finer = [(*group, value) for group, value in zip(groups, values, strict=True)]
        if len(set(finer)) > len(set(groups)):
            groups = finer
            swept[key] = _of_one_kind(values)
    return swept


def common_settings(settings: Sequence[Settings]) -> Settings:
    """The settings that have one value at all points."""
    return {
        key: value
        for key, value in settings[0].items()
        if all(of_point.get(key) == value for of_point in settings)
    }


def snr_axes(task: str) -> list[str]:
    return list(SNR_KEYS) if task == "errors" else ["snr_db"]


def numeric_settings(settings: list[Settings]) -> list[str]:
    """The keys that have a number at every point."""

    def is_numeric(key: str) -> bool:
        return all(isinstance(of_point.get(key), int | float) for of_point in settings)

    return [key for key in settings[0] if is_numeric(key)]


def _coordinate(values: list[Brief]) -> list[Brief]:
    """A setting's distinct values: texts in the order given, and numbers sorted."""
    if isinstance(values[0], str):
        return list(dict.fromkeys(values))
    return sorted(set(values))


def _cell(index: int, swept: Swept, axes: Coordinates) -> Cell:
    return tuple(axes[key].index(values[index]) for key, values in swept.items())


def _outputs(point: xr.Dataset) -> xr.Dataset:
    """What was computed, with all that may differ between points as a variable."""
    inputs = [name for name in point.data_vars if is_input(name)]
    return point.drop_vars(inputs).reset_coords().assign(draws=point.draws)


def _shape(axes: Coordinates) -> tuple[int, ...]:
    return tuple(len(values) for values in axes.values())


def _stack_variables(
    points: Sequence[xr.Dataset], cells: list[Cell], axes: Coordinates
) -> dict[str, xr.Variable]:
    """Each variable of the points, with the sweep's axes first."""
    variables: dict[str, xr.Variable] = {}
    for point, cell in zip(points, cells, strict=True):
        for name, variable in point.data_vars.items():
            free_name = f"{name}_used" if name in axes else str(name)
            if free_name not in variables:
                shape = _shape(axes) + variable.shape
                is_text = variable.dtype.kind in "UO"
                empty = np.full(shape, "", object) if is_text else np.full(shape, np.nan)
                variables[free_name] = xr.Variable((*axes, *variable.dims), empty, variable.attrs)
            merged = variables[free_name].values
            merged[cell] = (variable.fillna("") if merged.dtype == object else variable).values
    return variables


def _records(
    points: Sequence[xr.Dataset], cells: list[Cell], axes: Coordinates
) -> dict[str, xr.Variable]:
    """Which cells were computed, and the attributes of each as JSON."""
    computed = np.zeros(_shape(axes), np.int8)
    attributes = np.full(_shape(axes), "", object)
    for point, cell in zip(points, cells, strict=True):
        computed[cell] = 1
        attributes[cell] = json.dumps(point.attrs, default=lambda value: value.tolist())
    return {
        "computed": xr.Variable(tuple(axes), computed),
        "attributes": xr.Variable(tuple(axes), attributes),
    }


def merge(points: Sequence[xr.Dataset]) -> xr.Dataset:
    """The points as one sweep. Cells that no point covers hold NaN, and ``computed`` is 0."""
    settings = [settings_of(point) for point in points]
    if snr_key(*settings) == "eb_n0_db":  # the points share these values, and not their SNRs
        points = [point.swap_dims(snr_db="eb_n0_db") for point in points]
    swept = swept_settings(settings)
    axes = {key: _coordinate(values) for key, values in swept.items()}
    cells = [_cell(index, swept, axes) for index in range(len(points))]
    aligned = xr.align(*map(_outputs, points), join="outer")
    variables = _stack_variables(aligned, cells, axes) | _records(aligned, cells, axes)
    point_axes = {str(name): point[name].variable for point in aligned for name in point.coords}
    first = points[0]
    common_keys = sorted(common_settings(settings).keys() & first.attrs.keys())
    common = {key: first.attrs[key] for key in common_keys}
    merged = xr.Dataset(variables, {**point_axes, **axes}, common | provenance())
    # Of Eb/N0 and the SNR, the derived one differs between points, so it was gathered too.
    return merged.set_coords([name for name in first.coords if name not in first.dims])


def _with_snr_axis(results: xr.Dataset) -> xr.Dataset:
    """A selection of one SNR, with curves of one value each."""
    if "eb_n0_db" in results.coords:
        results = results.reset_coords(["eb_n0_db"])
    curves = [name for name in results.data_vars if str(name).startswith(_CURVES)]
    return results.assign({name: results[name].expand_dims("snr_db") for name in curves})


def _over_snr_db(point: xr.Dataset) -> xr.Dataset:
    """A point with the axis ``snr_db``, whatever a sweep or a selection made of that."""
    if "eb_n0_db" in point.dims:
        return point.dropna("eb_n0_db", subset=["snr_db"]).swap_dims(eb_n0_db="snr_db")
    if "snr_db" in point.coords and not point.snr_db.ndim:
        return _with_snr_axis(point)
    return point


def points_of(results: xr.Dataset | Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """The single results in a result, a sweep, a selection from either, or a list of those."""
    if not isinstance(results, xr.Dataset):
        if isinstance(results, str) or hasattr(results, "dtype") or not np.iterable(results):
            check_result("results", results)
        return [point for result in results for point in points_of(result)]
    if "computed" not in results:
        return [_over_snr_db(results)]
    points = []
    for cell in np.argwhere(results.computed.values):
        indices = dict(zip(results.computed.dims, cell, strict=True))
        point = results.isel(indices).drop_vars(list(indices))
        point.attrs = json.loads(point.attributes.values.flat[0])
        points.append(_over_snr_db(point))
    return points
