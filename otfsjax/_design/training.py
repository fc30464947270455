"""Stochastic gradient ascent through the SE, on fresh draws at every step."""

from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np
import optax

from otfsjax._channel.paths import Paths
from otfsjax._design.knobs import Knob
from otfsjax._design.objectives import user_weights
from otfsjax._design.problems import Optimization
from otfsjax._montecarlo.controls import Probes, fading_controls
from otfsjax._montecarlo.devices import Machine, numerics
from otfsjax._montecarlo.engine import check_finite
from otfsjax._montecarlo.estimators import subtract_controls
from otfsjax._montecarlo.progress import progress_bar
from otfsjax._montecarlo.sampler import TRAINING, Source, kernel, rates
from otfsjax._rates.loading import Loading
from otfsjax._rates.methods import Solver
from otfsjax._rates.structured import System

MEMORY = 0.5  # of the running estimate of each user's mean SE
AVERAGED_SHARE = 1 / 3  # the last steps, whose mean is returned
# A soft minimum is steady but leaves the weakest user behind, so it hardens as the steps shrink.
FIRST_SOFTNESS, LAST_SOFTNESS = 0.04, 0.003


def _rates_and_slope(system: System, solver: Solver, paths: Paths, constants: Any) -> Any:
    """The users' SEs, and the gradient of their weighted sum in each cell's amplitude."""
    loading, rho, weights = constants

    def weighted(amplitude: jax.Array) -> tuple[jax.Array, jax.Array]:
        se = rates(system, solver, paths, (loading._replace(amplitude=amplitude), rho)).se
        return (se * weights).sum(), se

    return jax.grad(weighted, has_aux=True)(loading.amplitude)[::-1]


class _Batches:
    """Evaluates one step's draws over the worker threads."""

    def __init__(self, problem: Optimization, knob: Knob) -> None:
        self.study = study = knob.study
        self.size, self.dtype = problem.draws_per_step, np.dtype(study.precision)
        machine = Machine.of(study, differentiable=True)
        share = -(-self.size // (machine.plan.threads * len(machine.devices)))
        most = min(share, machine.plan.batch) if machine.solver.batched else share
        self.machine = machine._replace(plan=machine.plan._replace(batch=most))
        self.source = Source(study, self.machine, TRAINING)
        self.probes = self.machine.share(Probes.of(study, self.source.fading))
        system = System(study.scheme._host(False), study.grid, study.pulse, study.receiver)
        self.solve = kernel(self.machine, _rates_and_slope, system, machine.solver)
        self.kept = Loading.of(study.scheme, study.grid, self.dtype).kept
        self.rho = (10 ** (np.array(study.snr_db) / 10)).astype(self.dtype)
        self.amplitude = jax.jit(knob.amplitude)

    def __call__(
        self, pool: Executor, step: int, levels: Any, weights: np.ndarray
    ) -> list[np.ndarray]:
        """The rates, their slopes and the controls, for each draw of a step."""
        loading = Loading(np.asarray(self.amplitude(levels), self.dtype), self.kept)
        constants = self.machine.share((loading, self.rho, weights.astype(self.dtype)))

        def one_batch(first: int) -> list[np.ndarray]:
            paths = self.source(np.arange(first, first + self.machine.batch, dtype=np.uint32))
            controls = kernel(self.machine, fading_controls)(paths, self.probes)
            return [np.asarray(part, float) for part in (*self.solve(paths, constants), controls)]

        starts = range(step * self.size, (step + 1) * self.size, self.machine.batch)
        parts = zip(*pool.map(one_batch, starts), strict=True)
        return check_finite([np.concatenate(part)[: self.size] for part in parts], self.study)


def train(
    problem: Optimization, knob: Knob, progress: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """The trained levels in dB, and the objective at each step."""
    batches, objective = _Batches(problem, knob), problem.objective
    # A level's gradient shrinks with its power, so Adam must forget large ones quickly.
    adam = optax.adam(
        optax.cosine_decay_schedule(problem.learning_rate, problem.steps, 0.05), 0.6, 0.9, 1e-12
    )

    @jax.jit
    def ascend(levels: jax.Array, state: Any, slope: jax.Array) -> tuple[jax.Array, Any]:
        (gradient,) = jax.vjp(knob.amplitude, levels)[1](slope)
        updates, state = adam.update(-gradient, state)
        return knob.project(levels + updates), state

    with (
        numerics(),
        progress_bar(problem.steps, "Training", "step", progress) as bar,
        batches.machine.workers() as pool,
    ):
        equal = np.ones(knob.study.scheme.Q)

        def mean_rates(levels: np.ndarray) -> np.ndarray:
            return batches(pool, 0, levels, equal)[0].mean((0, 1))

        levels: Any = knob.start
        if objective == "sum":
            levels = knob.best_start(lambda trial: mean_rates(trial).sum())
        means, state, fit = mean_rates(levels), adam.init(levels), None
        visited, history = [], []
        for step, softness in enumerate(
            np.geomspace(FIRST_SOFTNESS, LAST_SOFTNESS, problem.steps), 1
        ):
            weights = user_weights(objective, means, softness)
            se, slopes, controls = batches(pool, step, levels, weights)
            if knob.study.estimator == "control_variates":
                se, fit = subtract_controls(se, controls, fit)
            latest = se.mean((0, 1))
            means = MEMORY * means + (1 - MEMORY) * latest
            history.append(latest @ user_weights(objective, latest))
            levels, state = ascend(levels, state, slopes.mean(0))
            visited.append(np.asarray(levels))
            bar.update()
        tail = np.mean(visited[-max(1, round(AVERAGED_SHARE * problem.steps)) :], 0)
        return np.asarray(knob.project(tail)), np.array(history)
