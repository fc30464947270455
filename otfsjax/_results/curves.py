"""Results as curves against the SNR or a setting, each with a label and a look of its own."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from otfsjax._base.checks import one_of, refusal
from otfsjax._results import style
from otfsjax._results.dataset import at_snr, settings_of
from otfsjax._results.sweeps import distinguishing, points_of

_AXES = {
    "snr_db": "SNR (dB)",
    "eb_n0_db": "Eb/N0 (dB)",
    "Q": "Users, Q",
    "nu_max": "Maximum Doppler shift (Hz)",
    "speed_kmh": "Speed (km/h)",
    "delay_spread": "Delay spread (s)",
    "antennas": "Receive antennas",
    "cfo_hz": "Largest carrier offset (Hz)",
    "timing_offset": "Largest timing offset (s)",
}
_FUNCTIONS = {"simulate": "simulate", "errors": "error_rates"}

Rows = dict[str, np.ndarray]


def snr_axes(task: str) -> list[str]:
    return ["snr_db", "eb_n0_db"] if task == "errors" else ["snr_db"]


def numeric_settings(settings: list[dict[str, Any]]) -> list[str]:
    return [k for k in settings[0] if all(isinstance(s.get(k), int | float) for s in settings)]


class Curve(NamedTuple):
    at: np.ndarray
    rows: Rows  # by variable, with Q and the x axis among them
    look: dict[str, Any]

    def draw(self, ax: Axes, mean: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        ax.plot(self.at, mean, **self.look)
        if np.isinf(high).any():
            return
        if len(self.at) > 1:
            ax.fill_between(self.at, low, high, color=self.look["color"], alpha=0.2, lw=0)
        else:
            bars = [mean - low, high - mean]
            ax.errorbar(self.at, mean, bars, color=self.look["color"], capsize=2, linewidth=1)


def _over_snr(points: list[xr.Dataset], names: list[str]) -> list[tuple[dict, Rows]]:
    curves = []
    for point in points:
        there = point.dropna("snr_db", subset=names[:1])
        rows = {name: there[name].values for name in [*names, *snr_axes(point.task)]}
        curves.append((settings_of(point), rows | {"Q": point.attrs["Q"] + 0 * rows["snr_db"]}))
    return curves


def _over_setting(
    points: list[xr.Dataset], names: list[str], x: str, snr_db: float | None
) -> list[tuple[dict, Rows]]:
    settings = [settings_of(point) for point in points]
    one_of("x", x, [*snr_axes(points[0].task), *numeric_settings(settings)])
    # With x first, settings that merely follow it, as the factors follow Q, make no new curve.
    others = distinguishing(settings, first=x)
    others.pop(x, None)
    members = defaultdict(list)
    for index in range(len(points)):
        members[json.dumps([values[index] for values in others.values()])].append(index)
    curves = []
    for indices in members.values():
        own, chosen = [settings[i] for i in indices], [at_snr(points[i], snr_db) for i in indices]
        rows = {name: np.array([float(point[name]) for point in chosen]) for name in names}
        rows |= {key: np.array([s[key] for s in own], float) for key in (x, "Q")}
        curves.append(({k: v for k, v in own[0].items() if all(s.get(k) == v for s in own)}, rows))
    return curves


class Curves(NamedTuple):
    each: list[Curve]
    x: str
    title: list[str]

    @classmethod
    def of(
        cls,
        results: xr.Dataset | Sequence[xr.Dataset],
        task: str,
        x: str,
        snr_db: float | None,
        names: list[str],
    ) -> "Curves":
        """The first of the variables' ``names`` comes with its standard error."""
        points, names = points_of(results), [*names, f"{names[0]}_stderr"]
        if not points or any(point.task != task for point in points):
            raise ValueError(
                f"results: give at least one result of {_FUNCTIONS[task]}, or a sweep of them."
            )
        if not (points := [p for p in points if names[0] in p and p[names[0]].notnull().any()]):
            raise refusal("y", names[0], "no result has it. It needs csi=pilot.")
        if x in snr_axes(task):
            if snr_db is not None:
                raise refusal("snr_db", snr_db, "it picks the SNR when x names another setting.")
            found = _over_snr(points, names)
        else:
            snr_db = float(at_snr(points[0], None).snr_db) if snr_db is None else snr_db
            found = _over_setting(points, names, x, snr_db)
        curves, seen = [], Counter[str]()
        labels = style.curve_labels([settings for settings, _ in found])
        for (settings, rows), label in zip(found, labels, strict=True):
            rows = {name: values[rows[x].argsort()] for name, values in rows.items()}
            scheme, every = settings["scheme"], 1 + len(rows[x]) // 8
            look, earlier = style.scheme_look(scheme), seen[scheme]
            seen[scheme] += 1
            look |= {
                "label": label,
                "linestyle": style.LINES[earlier % len(style.LINES)],
                "linewidth": 1,
                "markersize": 3.5,
                "markeredgewidth": 0.8,
                "markerfacecolor": "white" if earlier else look["color"],
                "markevery": ((list(seen).index(scheme) + earlier) % every, every),
            }
            curves.append(Curve(rows[x], rows, look))
        title = [style.shared_title([settings_of(point) for point in points])]
        title += [] if snr_db is None else [f"SNR {snr_db:g} dB"]
        return cls(curves, x, title + ["partial"] * any(point.partial for point in points))

    def finish(self, ax: Axes, y: str, note: str = "") -> Axes:
        if self.x in ("Q", "antennas"):
            ax.set_xticks(np.unique(np.concatenate([curve.at for curve in self.each])))
        title = "\n".join(filter(None, [", ".join(filter(None, self.title)), note]))
        return style.finish(ax, _AXES.get(self.x, self.x), y, title)
