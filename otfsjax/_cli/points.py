"""The points of a sweep: checked, made distinct, and stored each under its fingerprint."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig

from otfsjax._base.checks import SettingError
from otfsjax._cli.hydra_app import App, as_refusals, key_of
from otfsjax._cli.jobs import job_of
from otfsjax._cli.keys import plain_settings
from otfsjax._cli.process import computing
from otfsjax._cli.sweep_files import located
from otfsjax._engine.checkpoints import fingerprint

if TYPE_CHECKING:
    import xarray as xr

MOST_COMPILED_AHEAD = 50
_NOT_SHAPES = ("nu_max", "speed_kmh", "seed", "draws", "power_db", "cfo_hz", "timing_offset")


def describe(overrides: list[str]) -> str:
    return " ".join(override.lstrip("+") for override in overrides) or "(the defaults)"


def point_folder(sweep_dir: Path, settings: dict[str, Any]) -> Path:
    return sweep_dir / "points" / fingerprint(settings)


@dataclass
class Point:
    overrides: list[str]
    settings: dict[str, Any]
    understood: list[str]
    sweep_dir: Path  # it may depend on the point's settings
    config: dict[str, Any]  # from which its job can be made again

    def stored(self) -> "xr.Dataset | None":
        from otfsjax._results.files import load

        try:
            result = load(point_folder(self.sweep_dir, self.settings))
        except (ValueError, FileNotFoundError):
            return None
        return None if result.attrs.get("partial") else result

    def is_settled(self) -> bool:
        """Whether its result is there, and would be the same on any machine."""
        return (result := self.stored()) is not None and not result.attrs.get("short_of_memory")


@contextmanager
def compiled_ahead(points: list[Point]) -> Iterator[None]:
    """While this process simulates one point, compile for the later ones that have new shapes."""
    shapes: dict[str, Point] = {}
    for point in points:
        if point.settings["task"] == "simulate" and point.settings["estimator"] != "multilevel":
            shapes.setdefault(fingerprint(point.settings | dict.fromkeys(_NOT_SHAPES)), point)
    if not (later := list(shapes.values())[1:MOST_COMPILED_AHEAD]):
        yield
        return
    studies = []
    with warnings.catch_warnings(action="ignore"), suppress(SettingError):  # shown elsewhere
        studies = [job_of(p.config, list(map(key_of, p.overrides))) for p in later]
    with computing(points[0].config["cache_dir"]):
        from otfsjax._engine.loop import compiling_ahead
        from otfsjax._tasks.simulate.measure import SpectralEfficiency

        with compiling_ahead((SpectralEfficiency(s), s.scenario.machine) for s in studies):
            yield


@dataclass
class PointSet:
    """Requests that differ only in their SNRs become one point, which computes them all."""

    app: App
    master: DictConfig
    points: dict[str, Point] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)

    def _checked(self, overrides: list[str]) -> Point:
        overrides = [self.app.normalised(override) for override in overrides]
        config = self.app.point_config(self.master, overrides)
        job = job_of(plain := plain_settings(config), list(map(key_of, overrides)))
        with as_refusals():
            return Point(
                overrides,
                job.settings(),
                job.scenario.understood(),
                Path(config.hydra.sweep.dir).absolute(),
                plain,
            )

    def add(
        self, overrides: list[str], from_file: dict[str, str] | None = None
    ) -> tuple[str, Any] | None:
        """The point's key and the SNRs that this request wants of it, unless it is refused."""
        try:
            point = self._checked(overrides)
            snr_db = point.settings["snr_db"]
            is_grid = isinstance(snr_db, tuple)
            apart = {"snr_db": None if is_grid else snr_db, "folder": str(point.sweep_dir)}
            key = fingerprint(point.settings | apart)
            earlier = self.points.setdefault(key, point)
            if is_grid and not set(snr_db) <= set(earlier.settings["snr_db"]):
                union = sorted({*snr_db, *earlier.settings["snr_db"]})
                rest = [override for override in earlier.overrides if key_of(override) != "snr_db"]
                self.points[key] = self._checked([*rest, f"snr_db={union}".replace(" ", "")])
        except SettingError as error:
            self.refused[describe(overrides)] = located(str(error), from_file or {})
            return None
        return key, snr_db
