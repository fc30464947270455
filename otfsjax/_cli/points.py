"""The points of a sweep: checked, made distinct, and stored each under its fingerprint."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakValueDictionary

from omegaconf import DictConfig

from otfsjax._base.checks import SettingError
from otfsjax._base.snr_keys import snr_key
from otfsjax._base.types import Settings
from otfsjax._cli.hydra_app import App, as_refusals, key_of, keys_of
from otfsjax._cli.jobs import job_of
from otfsjax._cli.keys import plain_settings
from otfsjax._cli.process import computing
from otfsjax._cli.sweep_files import Texts, add_file_and_line
from otfsjax._engine.checkpoints import fingerprint
from otfsjax._tasks.job import Job
from otfsjax._tasks.simulate.job import SimulateJob

if TYPE_CHECKING:
    import xarray as xr

MOST_COMPILED_AHEAD = 50
_NOT_SHAPES = ("nu_max", "speed_kmh", "seed", "draws", "power_db", "cfo_hz", "timing_offset")


def describe(overrides: list[str]) -> str:
    return " ".join(override.lstrip("+") for override in overrides) or "(the defaults)"


def point_folder(sweep_dir: Path, settings: Settings) -> Path:
    return sweep_dir / "points" / fingerprint(settings)


def _is_settled(result: "xr.Dataset") -> bool:
    """Whether any machine gives this result: a ranking may drop a candidate for lack of memory."""
    return not result.attrs.get("short_of_memory")


class Request(NamedTuple):
    """What one entry of a sweep wants of a point, which other entries may share."""

    key: str  # of the point
    snrs: tuple[float, ...]  # as they were given: in snr_db, or in eb_n0_db


@dataclass
class Point:
    """One job of a sweep."""

    overrides: list[str]
    settings: Settings
    input_lines: list[str]  # for the summary
    sweep_dir: Path  # it may depend on the point's settings
    cache_dir: str | None
    rehearsal: SimulateJob | None  # a job with the same kernels, if they can be compiled ahead
    _settled: "xr.Dataset | None" = field(default=None, init=False, repr=False, compare=False)

    @property
    def folder(self) -> Path:
        return point_folder(self.sweep_dir, self.settings)

    def load_result(self) -> "xr.Dataset | None":
        """The point's complete result, or ``None`` if its folder holds none."""
        from otfsjax._results.files import load

        if self._settled is not None:  # a sweep asks several times, and reading is slow
            return self._settled
        try:
            result = load(self.folder)
        except (ValueError, FileNotFoundError):
            return None
        if result.attrs.get("partial"):
            return None
        if _is_settled(result):
            self._settled = result
        return result

    def is_settled(self) -> bool:
        """Whether the point's result is stored, and need never be computed again."""
        result = self.load_result()
        return result is not None and _is_settled(result)


@contextmanager
def compile_ahead(points: list[Point]) -> Iterator[None]:
    """While this process simulates one point, compile for the later ones that have new shapes."""
    distinct = {id(point.rehearsal): point.rehearsal for point in points if point.rehearsal}
    jobs = list(distinct.values())[1:]
    if not jobs:
        yield
        return
    with computing(points[0].cache_dir):
        from otfsjax._engine.loop import compiling_ahead
        from otfsjax._tasks.simulate.measure import SpectralEfficiency

        with compiling_ahead(
            (SpectralEfficiency(job), job.scenario.sampling.draws, job.scenario.machine)
            for job in jobs
        ):
            yield


@dataclass
class PointSet:
    """A sweep's distinct points. Requests that differ only in their SNRs become one point."""

    app: App
    master: DictConfig
    points: dict[str, Point] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)  # each cause, by the point's description
    # Weak, so that a point that is replaced by one with more SNRs gives up its place.
    _by_shape: WeakValueDictionary[str, SimulateJob] = field(default_factory=WeakValueDictionary)

    def _rehearsal(self, job: Job, settings: Settings) -> SimulateJob | None:
        """The first job with these array shapes. Few are kept, since each holds its input files."""
        if not isinstance(job, SimulateJob) or settings["estimator"] == "multilevel":
            return None
        shape = fingerprint(settings | dict.fromkeys(_NOT_SHAPES))
        if len(self._by_shape) < MOST_COMPILED_AHEAD:
            self._by_shape.setdefault(shape, job)
        return self._by_shape.get(shape)

    def _check(self, overrides: list[str]) -> Point:
        overrides = [self.app.normalise(override) for override in overrides]
        config = self.app.point_config(self.master, overrides)
        given = plain_settings(config)
        job = job_of(given, keys_of(overrides))
        with as_refusals():
            sweep_dir = Path(config.hydra.sweep.dir).absolute()
        settings, inputs = job.settings(), job.describe_inputs()
        rehearsal = self._rehearsal(job, settings)
        return Point(overrides, settings, inputs, sweep_dir, given["cache_dir"], rehearsal)

    def _widen(self, point: Point, snrs: tuple[float, ...]) -> Point:
        """The point with these SNRs added."""
        given_key = snr_key(point.settings)
        present = set(point.settings[given_key])
        if present.issuperset(snrs):
            return point
        union = sorted({*snrs, *present})
        rest = [override for override in point.overrides if key_of(override) != given_key]
        return self._check([*rest, f"{given_key}={union}".replace(" ", "")])

    def _merge(self, point: Point) -> Request:
        given_key = snr_key(point.settings)
        snrs = point.settings.get(given_key)
        identity = point.settings | {"folder": str(point.sweep_dir)}
        if not isinstance(snrs, tuple):  # the task works at one SNR, or at none
            key = fingerprint(identity)
            self.points.setdefault(key, point)
            return Request(key, () if snrs is None else (snrs,))
        key = fingerprint(identity | {given_key: None})
        earlier = self.points.get(key, point)
        self.points[key] = self._widen(earlier, snrs)
        return Request(key, snrs)

    def add(self, overrides: list[str], from_file: Texts | None = None) -> Request | None:
        """Add a point, or record its refusal. ``from_file`` holds what a sweep file gave."""
        try:
            return self._merge(self._check(overrides))
        except SettingError as error:
            self.refused[describe(overrides)] = add_file_and_line(str(error), from_file or {})
            return None
