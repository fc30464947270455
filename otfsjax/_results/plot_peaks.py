"""Curves of peak power, and spectra."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from otfsjax._base.checks import one_of, refusal, whole_number
from otfsjax._results import style
from otfsjax._results.curves import Curve, Series, curves_of, title_of
from otfsjax._results.dataset import PEAK_CURVES, settings_of
from otfsjax._results.intervals import (
    WIDEST_BAND,
    Estimate,
    draw_curves,
    normal_estimate,
    rate_estimate,
)
from otfsjax._results.sweeps import points_of
from otfsjax._schemes import SCHEMES

_SHARES = {"ccdf": "Share of samples above it", "frame_ccdf": "Share of frames that peak above it"}
LOWEST_SHARE = 1e-5
DISTORTION_BELOW_DB = 20  # so far down is it drawn, from the lowest spectrum


def _one_user(point: xr.Dataset, user: int | None) -> xr.Dataset:
    if "user" not in point.dims:  # the caller has selected one
        return point
    if user is None:
        return point.isel(user=int(np.nanargmax(point.papr_db.values)))
    return point.sel(user=whole_number("user", user, 0, point.attrs["Q"] - 1))


def _shares(point: xr.Dataset, y: str, user: int | None) -> Series:
    there = _one_user(point, user)
    there = there.isel(level_db=there[y].values > 0)
    rows = {"at": there.level_db.values, "mean": there[y].values}
    rows["stderr"] = there[f"{y}_stderr"].values
    # One more frame above a level. It would hold as many such samples as the typical one did.
    one_frame = np.full(len(rows["at"]), 1 / point.attrs["draws"])
    rows["burst"] = one_frame if y == "frame_ccdf" else rows["stderr"] ** 2 / rows["mean"]
    return Series(settings_of(point), rows)


def _spectrum(point: xr.Dataset, name: str = "psd") -> Series:
    """A result's spectrum in units of its bandwidth, so that grids can be compared."""
    there = point.dropna("frequency", subset=["psd"])
    settings = settings_of(point)
    stretch = SCHEMES[settings["scheme"]]._stored_stretch(settings)
    band = settings["M"] * settings["delta_f"] * stretch
    rows = {"at": there.frequency.values / band, "mean": there[name].values * band}
    return Series(settings, rows | {"stderr": there[f"{name}_stderr"].values * band})


def _draw_distortion(ax: Axes, points: list[xr.Dataset], curves: list[Curve]) -> str:
    """Draw it on its own, since the sidelobes of rectangles can hide it. Return a note, if so."""
    note, (lowest, _) = "", ax.get_ylim()
    for point, curve in zip(points, curves, strict=True):
        if "distortion_psd" in point and point.distortion_psd.max() > 0:
            rows, note = _spectrum(point, "distortion_psd").rows, "pale: the distortion alone"
            density_db = 10 * np.log10(np.maximum(rows["mean"], np.finfo(float).tiny))
            ax.plot(rows["at"], density_db, color=curve.look["color"], linewidth=0.6, alpha=0.35)
    ax.set_ylim(max(ax.get_ylim()[0], lowest - DISTORTION_BELOW_DB), None)
    return note


def _estimate(curve: Curve, y: str) -> Estimate:
    mean, stderr = curve.rows["mean"], curve.rows["stderr"]
    if y in _SHARES:
        return rate_estimate(mean, stderr, curve.rows["burst"])
    return Estimate(*10 * np.log10(normal_estimate(mean, stderr, mean / WIDEST_BAND)))


def plot_papr(
    results: xr.Dataset | Sequence[xr.Dataset],
    ax: Axes | None = None,
    *,
    y: str = "ccdf",
    user: int | None = None,
) -> Axes:
    """The share of samples above each level with its 95% interval, for results or a sweep.

    ``y`` may also be "frame_ccdf", for the frames' peaks, or "psd", for the spectrum of all users.
    A share is that of ``user``, by default the one with the highest ``papr_db``.

    >>> result = oj.papr(oj.OFDMA(2), oj.Grid(4, 2), draws=40)
    >>> oj.plot_papr(result).get_yscale()
    'log'
    """
    y = one_of("y", y, PEAK_CURVES)
    points = points_of(results)
    if not points or any(point.task != "papr" for point in points):
        raise ValueError("results: give at least one result of papr, or a sweep of them.")
    if y == "psd" and user is not None:
        raise refusal("user", user, "the spectrum is that of all users together. Leave it out.")
    found = [_spectrum(point) if y == "psd" else _shares(point, y, user) for point in points]
    ax = style.axis_or_new(ax)
    if y in _SHARES:
        ax.set_yscale("log")
    curves = curves_of(found, "at")
    draw_curves(ax, [curve.trace(_estimate(curve, y)) for curve in curves])
    title = title_of(points)
    if y == "psd":
        x, note = "Frequency from the centre, in bands", _draw_distortion(ax, points, curves)
        return style.finish(ax, x, "Density (dB)", title, note=note)
    ax.set_ylim(max(ax.get_ylim()[0], LOWEST_SHARE), 1.2)
    return style.finish(ax, "Power over its mean (dB)", _SHARES[y], title)
