"""Between Hydra's sweeper and its launcher: which points to launch, and what became of them.

A Hydra job is a list of overrides. One from the sweeper stands for every point of the named sweeps,
and one for the launcher is a single point.
"""

import itertools
from collections.abc import Iterable, Sequence
from concurrent.futures import BrokenExecutor
from typing import TYPE_CHECKING, Self

from hydra.core.utils import JobReturn, JobStatus
from hydra.plugins.launcher import Launcher
from omegaconf import DictConfig

from otfsjax._base.checks import SettingError, refusal
from otfsjax._base.snr_keys import SNR_KEYS, snr_key
from otfsjax._cli import clusters
from otfsjax._cli.hydra_app import App, key_of
from otfsjax._cli.points import Point, PointSet, Request, compile_ahead, describe
from otfsjax._cli.sweep_files import MOST_POINTS, Sweep, Texts

if TYPE_CHECKING:
    from otfsjax._cli.sweep_outputs import Drawing


class ResumingLauncher:
    """A wrapper of Hydra's launcher that passes on only the points that are valid and missing."""

    def __init__(self, app: App, config: DictConfig, sweeps: list[Sweep]) -> None:
        self.sweeps = sweeps
        self.wanted = PointSet(app, config)
        self.requests: list[list[Request]] = [[] for _ in sweeps]  # of each sweep
        self.drawings: dict[str, Drawing] = {}
        self._launcher_config: DictConfig = config.hydra.launcher
        self._next_number = 0  # of a Hydra job
        # JAX reads its environment once, so it must not start before a Hydra job has set it.
        self._sets_environment = bool(config.hydra.job.env_set)

    def wrap(self, launcher: Launcher) -> Self:
        self._launcher = launcher
        return self

    def _request(self, texts: Texts, hydra_job: Sequence[str]) -> Request | None:
        """Add one point of a sweep file, whose keys the command line overrides."""
        typed = {key_of(override): override for override in hydra_job}
        if typed.keys() & SNR_KEYS:  # either key stands in for the other
            texts = {key: text for key, text in texts.items() if key not in SNR_KEYS}
        overrides = {key: f"{key}={text}" for key, text in texts.items()} | typed
        from_file = {key: text for key, text in texts.items() if key not in typed}
        return self.wanted.add(list(overrides.values()), from_file)

    def _add(self, hydra_job: Sequence[str]) -> list[str]:
        """The keys of the points that one of the sweeper's Hydra jobs stands for."""
        keys = []
        for sweep, requests in zip(self.sweeps, self.requests, strict=True):
            outcomes = [self._request(texts, hydra_job) for texts in sweep.points]
            accepted = [request for request in outcomes if request is not None]
            requests.extend(accepted)
            keys += [request.key for request in accepted]
        return keys

    def _launch_points(self, points: list[Point]) -> list[str | None]:
        """Launch the points, and return the cause of each one's failure, or ``None``."""
        numbers = range(self._next_number, self._next_number + len(points))
        self._next_number = numbers.stop
        earlier_ids = clusters.submitted_ids(self._launcher_config)
        try:
            returns = self._launcher.launch([point.overrides for point in points], numbers.start)
            return [returned.return_value for returned in returns]
        except Exception as error:  # a worker died, or the cluster turned the points down
            if isinstance(error, BrokenExecutor) and len(points) > 1:
                raise
            stopped = f"the launcher stopped: {type(error).__name__}: {error}"
        ended = self._wait_for(clusters.submitted_ids(self._launcher_config) - earlier_ids)
        return [ended.get(number, stopped) for number in numbers]

    def _wait_for(self, ids: set[str]) -> dict[int, str | None]:
        """The return values of the cluster jobs that finish, by Hydra's number for each."""
        return {
            returned.hydra_cfg.hydra.job.num: returned.return_value
            for returned in clusters.wait_for_jobs(self._launcher_config, ids)
            if returned.hydra_cfg
        }

    def _compute(self, points: list[Point]) -> None:
        try:
            causes = self._launch_points(points)
        except BrokenExecutor:
            # joblib drops all its points when a worker dies. Halving what is left finds the cause.
            left = [point for point in points if not point.is_settled()]
            for half in filter(None, (left[::2], left[1::2])):
                self._compute(half)
            return
        for point, cause in zip(points, causes, strict=True):
            # After a failure, a result that lacked memory is an earlier run's.
            has_result = point.is_settled() if cause else point.load_result() is not None
            if not has_result:
                cause = cause or "its input file, or otfsjax itself, changed during the run."
                self.wanted.refused[describe(point.overrides)] = cause

    def _compute_in_arrays(self, points: list[Point]) -> None:
        size = clusters.array_size(self._launcher_config) or MOST_POINTS
        is_here = self._launcher_config._target_.endswith("BasicLauncher")
        ahead = points if is_here and not self._sets_environment else []
        with clusters.supervise_jobs(self._launcher_config), compile_ahead(ahead):
            for first in range(0, len(points), size):
                self._compute(points[first : first + size])

    def _resume(self, keys: Iterable[str]) -> None:
        """Check the figures, and then compute the points that are missing."""
        from otfsjax._cli.sweep_outputs import plan_drawings

        points = self.wanted.points
        self.drawings = plan_drawings(self.wanted.app, self.sweeps, self.requests, points)
        asked = [points[key] for key in dict.fromkeys(keys)]
        missing = [point for point in asked if not point.is_settled()]
        _announce(asked, missing)
        self._compute_in_arrays(missing)

    def launch(self, hydra_jobs: Sequence[Sequence[str]], initial_job_idx: int) -> list[JobReturn]:
        keys_of_each = [self._add(hydra_job) for hydra_job in hydra_jobs]
        points = self.wanted.points
        _check_one_task(points.values())
        _check_one_snr_key(points.values())
        is_all_refused = self.wanted.refused and not points
        if not is_all_refused:
            self._resume(itertools.chain(*keys_of_each))
        returns = []
        for hydra_job, keys in zip(hydra_jobs, keys_of_each, strict=True):
            returned = JobReturn(overrides=hydra_job, status=JobStatus.COMPLETED)
            returned.return_value = _objective_value([points[key] for key in keys])
            returns.append(returned)
        return returns


def _check_one_task(points: Iterable[Point]) -> None:
    tasks = {point.settings["task"] for point in points}
    if len(tasks) > 1:
        raise refusal("task", ",".join(sorted(tasks)), "a sweep runs one task. Run them in turn.")
    metrics = {point.settings.get("metric") for point in points}
    if len(metrics) > 1 and "required_snr" in metrics:
        reason = "its rankings have no SNRs, so they share no sweep with others. Run them in turn."
        raise refusal("metric", "required_snr", reason)


def _check_one_snr_key(points: Iterable[Point]) -> None:
    if len({snr_key(point.settings) for point in points}) > 1:
        raise SettingError(
            "eb_n0_db: some points have it, and others have snr_db, but a sweep has one such "
            "axis. Give it to every point, or to none."
        )


def _announce(asked: list[Point], missing: list[Point]) -> None:
    reused = len(asked) - len(missing)
    points = "1 point" if len(asked) == 1 else f"{len(asked)} points"
    print(f"{points}: {reused} reused, {len(missing)} to compute.", flush=True)
    input_lines = [line for point in asked for line in point.input_lines]
    for line in dict.fromkeys(input_lines):
        print(line)


def _objective_value(points: list[Point]) -> float | None:
    """What a sweeper optimises: the highest sum SE or throughput, lowest BER, or worst PAPR."""
    result = points[0].load_result() if len(points) == 1 else None
    if result is None:
        return None
    if "sum_se" in result:
        return float(result.sum_se.max())
    if "throughput" in result:
        return float(result.throughput.max())
    if "ber" in result:
        return float(result.ber.min())
    if "papr_db" in result:
        return float(result.papr_db.max())
    return None
