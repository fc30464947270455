"""Curves of the SE: against the SNR or a setting, and its distribution."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from otfsjax._checks import one_of, refusal
from otfsjax._results import style
from otfsjax._results.dataset import SE_UNIT, Z_95, at_snr, require, settings_of
from otfsjax._results.sweeps import distinguishing, points_of

_AXES = {
    "snr_db": "SNR (dB)",
    "Q": "Users, Q",
    "nu_max": "Maximum Doppler shift (Hz)",
    "speed_kmh": "Speed (km/h)",
    "delay_spread": "Delay spread (s)",
    "antennas": "Receive antennas",
    "cfo_hz": "Largest carrier offset (Hz)",
    "timing_offset": "Largest timing offset (s)",
}


def _curves(points: list[xr.Dataset], x: str, snr_db: float | None) -> list[tuple[dict, Any]]:
    """Each curve's settings, and its rows of (x, sum SE, standard error, Q)."""
    settings = [settings_of(point) for point in points]
    if x == "snr_db":
        frames = [point[["sum_se", "sum_se_stderr"]].to_dataframe().dropna() for point in points]
        return [
            (own, np.c_[frame.index, frame.sum_se, frame.sum_se_stderr, [own["Q"]] * len(frame)])
            for own, frame in zip(settings, frames, strict=True)
        ]
    numeric = [k for k in settings[0] if all(isinstance(s.get(k), int | float) for s in settings)]
    one_of("x", x, ["snr_db", *numeric])
    # With x first, settings that merely follow it, as the factors follow Q, make no new curve.
    others = distinguishing(settings, first=x)
    others.pop(x, None)
    members = defaultdict(list)
    for index in range(len(points)):
        members[json.dumps([values[index] for values in others.values()])].append(index)
    curves = []
    for indices in members.values():
        chosen = [(settings[i], at_snr(points[i], snr_db)) for i in indices]
        rows = [(own[x], p.sum_se, p.sum_se_stderr, own["Q"]) for own, p in chosen]
        fixed = {k: v for k, v in chosen[0][0].items() if all(s.get(k) == v for s, _ in chosen)}
        curves.append((fixed, np.array(rows, float)))
    return curves


def plot_sum_se(
    results: xr.Dataset | Sequence[xr.Dataset],
    ax: Axes | None = None,
    *,
    x: str = "snr_db",
    snr_db: float | None = None,
    per_user: bool = False,
) -> Axes:
    """The sum SE with its 95% band, for a result, a list of results or a sweep.

    ``x`` may name a swept setting, such as "Q"; the curves are then taken at ``snr_db``, by
    default the highest. ``per_user`` divides by Q.

    >>> result = oj.simulate(oj.ITFMA(2, 1), oj.Grid(4, 2), snr_db=[0, 20], draws=40)
    >>> oj.plot_sum_se(result).get_ylabel()
    'Sum SE (bit/s/Hz)'
    """
    points = points_of(results)
    if not points or any(point.task != "simulate" for point in points):
        raise ValueError("results: give at least one result of simulate, or a sweep of them.")
    if x == "snr_db" and snr_db is not None:
        raise refusal("snr_db", snr_db, "it picks the SNR when x names another setting.")
    if x != "snr_db" and snr_db is None:
        snr_db = float(at_snr(points[0], None).snr_db)
    ax, curves = style.axis_or_new(ax), _curves(points, x, snr_db)
    labels, seen = style.curve_labels([settings for settings, _ in curves]), Counter[str]()
    for (settings, rows), label in zip(curves, labels, strict=True):
        at, mean, stderr, Q = rows[rows[:, 0].argsort()].T
        mean, half = (values / (Q if per_user else 1) for values in (mean, Z_95 * stderr))
        look, earlier = style.scheme_look(settings["scheme"]), seen[settings["scheme"]]
        seen[settings["scheme"]] += 1
        every = 1 + len(at) // 8
        ax.plot(
            at,
            mean,
            label=label,
            linestyle=style.LINES[earlier % len(style.LINES)],
            linewidth=1,
            markersize=3.5,
            markeredgewidth=0.8,
            markerfacecolor="white" if earlier else look["color"],
            markevery=((list(seen).index(settings["scheme"]) + earlier) % every, every),
            **look,
        )
        if np.isfinite(half).all() and len(at) > 1:
            ax.fill_between(at, mean - half, mean + half, color=look["color"], alpha=0.2, lw=0)
        elif np.isfinite(half).all():
            ax.errorbar(at, mean, half, color=look["color"], capsize=2, linewidth=1)
    ax.set_ylim(0, 1.05 * ax.dataLim.y1)
    if x in ("Q", "antennas"):
        ax.set_xticks(sorted({settings_of(point)[x] for point in points}))
    title = [style.shared_title([settings_of(point) for point in points])]
    title += [] if snr_db is None else [f"SNR {snr_db:g} dB"]
    title += ["partial"] if any(point.partial for point in points) else []
    y = f"{'SE per user' if per_user else 'Sum SE'} ({SE_UNIT})"
    return style.finish(ax, _AXES.get(x, x), y, ", ".join(filter(None, title)))


def plot_cdf(result: xr.Dataset, ax: Axes | None = None, *, snr_db: float | None = None) -> Axes:
    """The distribution of each user's SE over draws, at ``snr_db`` or else the highest SNR.

    One line for each user: the share of the draws below each SE, in bit/s/Hz.

    >>> result = oj.simulate(oj.ITFMA(2, 1), oj.Grid(4, 2), snr_db=[0, 20], draws=40)
    >>> len(oj.plot_cdf(result, snr_db=20).lines)
    2
    """
    ax, point = style.axis_or_new(ax), at_snr(result, snr_db)
    for user, se in enumerate(require(point, "user_se_cdf").values):
        label = f"user {user}" if point.sizes["user"] <= 8 else None
        ax.plot(
            se,
            point.probability,
            label=label,
            linewidth=1,
            markersize=3,
            markevery=(10 + 3 * user % 20, 20),
            **style.look(user),
        )
    ax.set_ylim(0, 1)
    title = f"{style.phrase('scheme', point.attrs['scheme'])}, SNR {float(point.snr_db):g} dB"
    return style.finish(ax, f"SE of a user ({SE_UNIT})", "Share of draws below", title)
