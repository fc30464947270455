"""Between Hydra's sweeper and its launcher: which points to launch, and what became of them."""

import itertools
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

from hydra.core.utils import JobReturn, JobStatus
from omegaconf import DictConfig

from otfsjax._base.checks import refusal
from otfsjax._cli import clusters
from otfsjax._cli.hydra_app import App, key_of
from otfsjax._cli.points import Point, PointSet, compiled_ahead, describe
from otfsjax._cli.sweep_files import MOST_POINTS, Sweep


class Resuming:
    """Stands before Hydra's launcher, and passes on only the points that are sound and missing."""

    def __init__(self, app: App, config: DictConfig, sweeps: list[Sweep]) -> None:
        self.sweeps, self.wanted = sweeps, PointSet(app, config)
        self.members: list[list[Any]] = [[] for _ in sweeps]
        self.drawings: dict[str, Any] = {}
        self._next_job, self._config = 0, config.hydra.launcher
        # JAX reads its environment once, so it must not start before a job has set it.
        self._sets_environment = bool(config.hydra.job.env_set)

    def before(self, launcher: Any) -> "Resuming":
        self._launcher = launcher
        return self

    def _add(self, job: Sequence[str]) -> list[str]:
        """The keys of the points that one of the sweeper's jobs stands for."""
        keys, row = [], {key_of(override): override for override in job}
        for sweep, members in zip(self.sweeps, self.members, strict=True):
            for point in sweep.points:
                overrides = {key: f"{key}={text}" for key, text in point.items()} | row
                if request := self.wanted.add(
                    list(overrides.values()), {k: v for k, v in point.items() if k not in row}
                ):
                    members.append(request)
                    keys.append(request[0])
        return keys

    def _launched(self, points: list[Point]) -> list[str | None]:
        """The cause of each point's failure, if it failed."""
        first, earlier = self._next_job, clusters.submitted(self._config)
        self._next_job += len(points)
        try:
            returns = self._launcher.launch([point.overrides for point in points], first)
            return [returned.return_value for returned in returns]
        except Exception as error:  # a job died, or the cluster turned the jobs down
            if isinstance(error, BrokenExecutor) and len(points) > 1:
                raise
            stopped = f"the launcher stopped: {type(error).__name__}: {error}"
        returns = clusters.awaited(self._config, clusters.submitted(self._config) - earlier)
        ended = {r.hydra_cfg.hydra.job.num: r.return_value for r in returns if r.hydra_cfg}
        return [ended.get(number, stopped) for number in range(first, self._next_job)]

    def _compute(self, points: list[Point]) -> None:
        try:
            causes = self._launched(points)
        except BrokenExecutor:
            # joblib drops all its jobs when one dies. Halving what is left finds that one.
            left = [point for point in points if not point.is_settled()]
            for half in filter(None, (left[::2], left[1::2])):
                self._compute(half)
            return
        for point, cause in zip(points, causes, strict=True):
            # After a failure, a result that lacked memory is an earlier run's.
            has_result = point.is_settled() if cause else point.stored() is not None
            if not has_result:
                cause = cause or "its input file, or otfsjax itself, changed during the run."
                self.wanted.refused[describe(point.overrides)] = cause

    def launch(self, jobs: Sequence[Sequence[str]], initial_job_idx: int) -> list[JobReturn]:
        keys, points = [self._add(job) for job in jobs], self.wanted.points
        if len(tasks := {point.settings["task"] for point in points.values()}) > 1:
            reason = "a sweep runs one task. Run them in turn."
            raise refusal("task", ",".join(sorted(tasks)), reason)
        if points or not self.wanted.refused:
            from otfsjax._cli.sweep_outputs import checked_drawings

            self.drawings = checked_drawings(self.wanted.app, self.sweeps, self.members, points)
            asked = [points[key] for key in dict.fromkeys(itertools.chain(*keys))]
            missing = [point for point in asked if not point.is_settled()]
            counts = f"{len(asked) - len(missing)} reused, {len(missing)} to compute"
            print(f"{len(asked)} points: {counts}.", flush=True)
            for line in dict.fromkeys(line for point in asked for line in point.understood):
                print(line)
            size = clusters.array_size(self._config) or MOST_POINTS
            is_here = self._config._target_.endswith("BasicLauncher")
            ahead = missing if is_here and not self._sets_environment else []
            with clusters.owning_jobs(self._config), compiled_ahead(ahead):
                for first in range(0, len(missing), size):
                    self._compute(missing[first : first + size])
        return [
            _job_return(job, [points[key] for key in own])
            for job, own in zip(jobs, keys, strict=True)
        ]


def _job_return(job: Sequence[str], points: list[Point]) -> JobReturn:
    """A sweeper that searches gets the highest sum SE, or the lowest BER, as the job's value."""
    returned = JobReturn(overrides=job, status=JobStatus.COMPLETED)
    result = points[0].stored() if len(points) == 1 else None
    returned.return_value = None
    if result and "sum_se" in result:
        returned.return_value = float(result.sum_se.max())
    elif result and "ber" in result:
        returned.return_value = float(result.ber.min())
    return returned
