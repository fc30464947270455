"""Results as curves against the SNR or a setting, each with a distinct label and look."""

import json
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float
from matplotlib.axes import Axes

from otfsjax._base.checks import one_of, real_number, refusal
from otfsjax._base.snr_keys import snr_key
from otfsjax._base.types import Settings
from otfsjax._results import style
from otfsjax._results.dataset import CODED_CURVES, at_snr, settings_of
from otfsjax._results.intervals import Estimate, Trace
from otfsjax._results.labels import curve_labels, shared_phrases, short_title
from otfsjax._results.looks import CurveLook, curve_looks
from otfsjax._results.sweeps import (
    common_settings,
    numeric_settings,
    points_of,
    snr_axes,
    swept_settings,
)

_AXES = {
    "snr_db": "SNR (dB)",
    "eb_n0_db": "Eb/N0 (dB)",
    "Q": "Users, Q",
    "nu_max": "Maximum Doppler shift (Hz)",
    "speed_kmh": "Speed (km/h)",
    "delay_spread": "Delay spread (s)",
    "mcs": "MCS",
    "code_rate": "Code rate",
    "payload_bits": "Payload (bits)",
    "amplifier_backoff_db": "Back-off (dB)",
    "shaping": "Shaping",
    "channel_rays": "Rays in a tap",
    "transmissions": "Transmissions, at most",
    "antennas": "Receive antennas",
    "cfo_hz": "Largest carrier offset (Hz)",
    "timing_offset": "Largest timing offset (s)",
}
_FUNCTIONS = {"simulate": "simulate", "errors": "error_rates"}

Rows = dict[str, Float[np.ndarray, " points"]]  # by variable, with Q and the x axis among them


class Curve(NamedTuple):
    at: Float[np.ndarray, " points"]
    rows: Rows
    look: CurveLook

    def trace(self, estimate: Estimate) -> Trace:
        return Trace(self.at, estimate, self.look)


class Series(NamedTuple):
    """The numbers of one curve, and the settings that hold all along it."""

    settings: Settings
    rows: Rows


class _Snr(NamedTuple):
    """The SNR or Eb/N0 at which curves against a setting are taken."""

    key: str
    db: float

    def phrase(self) -> str:
        return f"{'Eb/N0' if self.key == 'eb_n0_db' else 'SNR'} {self.db:g} dB"


def _results_with(
    results: xr.Dataset | Sequence[xr.Dataset], task: str, y: str
) -> list[xr.Dataset]:
    points = points_of(results)
    if not points or any(point.task != task for point in points):
        raise ValueError(
            f"results: give at least one result of {_FUNCTIONS[task]}, or a sweep of them."
        )
    points = [point for point in points if y in point and point[y].notnull().any()]
    if not points:
        needed = "mcs or code_rate" if y in CODED_CURVES else "csi=pilot"
        raise refusal("y", y, f"no result has it. It needs {needed}.")
    return points


def _pick_snr(at: dict[str, float | None]) -> _Snr | None:
    picked = [_Snr(key, real_number(key, db, "dB")) for key, db in at.items() if db is not None]
    if len(picked) > 1:
        raise refusal("eb_n0_db", at["eb_n0_db"], "give it or snr_db, not both.")
    return picked[0] if picked else None


def _over_snr(point: xr.Dataset, names: list[str]) -> Series:
    there = point.dropna("snr_db", subset=names[:1])
    rows = {name: there[name].values for name in [*names, *snr_axes(point.task)]}
    rows["Q"] = np.full(rows["snr_db"].shape, point.attrs["Q"], float)
    return Series(settings_of(point), rows)


def group_along(x: str, points: list[xr.Dataset]) -> list[list[xr.Dataset]]:
    """The points in groups, within which only the setting ``x`` varies."""
    settings = [settings_of(point) for point in points]
    one_of("x", x, [*snr_axes(points[0].task), *numeric_settings(settings)])
    # With x first, settings that merely follow it, as the factors follow Q, make no new curve.
    others = swept_settings(settings, first=x)
    others.pop(x, None)
    groups = defaultdict(list)
    for index, point in enumerate(points):
        at_point = [values[index] for values in others.values()]
        groups[json.dumps(at_point)].append(point)
    return list(groups.values())


def _over_setting(points: list[xr.Dataset], names: list[str], x: str, snr: _Snr) -> Series:
    settings = [settings_of(point) for point in points]
    chosen = [at_snr(point, snr.db, snr.key) for point in points]
    rows = {name: np.array([float(there[name]) for there in chosen]) for name in names}
    for key in (x, "Q"):
        rows[key] = np.array([of_point[key] for of_point in settings], float)
    return Series(common_settings(settings), rows)


def curves_of(found: list[Series], x: str) -> list[Curve]:
    labels = curve_labels([series.settings for series in found])
    looks = curve_looks(
        [series.settings["scheme"] for series in found],
        [style.as_text(label, style.LEGEND_LETTERS) for label in labels],
        [len(series.rows[x]) for series in found],
    )
    curves = []
    for series, look in zip(found, looks, strict=True):
        order = series.rows[x].argsort()
        rows = {name: values[order] for name, values in series.rows.items()}
        curves.append(Curve(rows[x], rows, look))
    return curves


def title_of(points: list[xr.Dataset], snr: _Snr | None = None) -> str:
    needed = [] if snr is None else [snr.phrase()]
    if any(point.partial for point in points):
        needed.append("partial")
    return short_title(shared_phrases([settings_of(point) for point in points]), needed)


class Curves(NamedTuple):
    each: list[Curve]
    x: str
    title: str

    @classmethod
    def of(
        cls,
        results: xr.Dataset | Sequence[xr.Dataset],
        task: str,
        x: str | None,
        at: dict[str, float | None],
        names: list[str],
    ) -> "Curves":
        """The results' curves of the variables in ``names``, the first with its standard error.

        ``at`` holds what the user gave for each key that can pick one SNR.
        """
        y = names[0]
        points = _results_with(results, task, y)
        names = [*names, f"{y}_stderr"]
        given_key = snr_key(*map(settings_of, points))
        x = given_key if x is None else x
        snr = _pick_snr(at)
        if isinstance(x, str) and x in snr_axes(task):
            if snr is not None:
                raise refusal(snr.key, snr.db, "it picks the SNR when x names another setting.")
            found = [_over_snr(point, names) for point in points]
        else:
            if snr is None:
                snr = _Snr(given_key, float(at_snr(points[0], None, given_key)[given_key]))
            groups = group_along(x, points)
            found = [_over_setting(group, names, x, snr) for group in groups]
        return cls(curves_of(found, x), x, title_of(points, snr))

    def finish(self, ax: Axes, y: str, note: str = "") -> Axes:
        if self.x in ("Q", "antennas", "transmissions"):
            ax.set_xticks(np.unique(np.concatenate([curve.at for curve in self.each])))
        return style.finish(ax, _AXES.get(self.x, self.x), y, self.title, note=note)
