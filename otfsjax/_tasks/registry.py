"""The tasks by name. A task's ``run`` loads JAX, so it is imported only once it is needed."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.job import Job
from otfsjax._tasks.optimize.job import OptimizeJob
from otfsjax._tasks.papr.job import PaprJob
from otfsjax._tasks.rank.job import RankJob
from otfsjax._tasks.simulate.job import SimulateJob

if TYPE_CHECKING:
    import xarray as xr

TASKS: dict[str, type[Job]] = {
    kind.task: kind for kind in (SimulateJob, RankJob, OptimizeJob, ErrorsJob, PaprJob)
}


def load_run(job: Job) -> "Callable[[Checkpoints], xr.Dataset]":
    """The function that computes the job's result, imported on demand."""
    if isinstance(job, SimulateJob):
        from otfsjax._tasks.simulate import run as simulate

        return partial(simulate.run, job)
    if isinstance(job, RankJob):
        from otfsjax._tasks.rank import run as rank

        return partial(rank.run, job)
    if isinstance(job, OptimizeJob):
        from otfsjax._tasks.optimize import run as optimize

        return partial(optimize.run, job)
    if isinstance(job, ErrorsJob):
        from otfsjax._tasks.errors import run as errors

        return partial(errors.run, job)
    if isinstance(job, PaprJob):
        from otfsjax._tasks.papr import run as papr

        return partial(papr.run, job)
    raise NotImplementedError(f"task={job.task} has no run.")
