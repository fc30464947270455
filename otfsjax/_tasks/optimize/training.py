"""Stochastic gradient ascent through the SE, on fresh draws at every step."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax

from otfsjax._channel.law import TRAINING
from otfsjax._channel.paths import Paths
from otfsjax._efficiency.lines import Lines, line_control
from otfsjax._efficiency.rates import rates
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.devices import numerics
from otfsjax._engine.progress import progress_bar
from otfsjax._engine.runner import Batch, Runner
from otfsjax._engine.statistics import subtract_controls
from otfsjax._linalg.determinants import Solver
from otfsjax._tasks.goal import user_weights
from otfsjax._tasks.optimize.job import Training
from otfsjax._tasks.optimize.knobs import Knob
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import SpectralEfficiency
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.response import System

DRAWS_PER_EXACT_DRAW, FRESH_LINES = 5, 56
MEMORY = 0.5  # of the running estimate of each user's mean SE
AVERAGED_SHARE = 1 / 3  # the last steps, whose mean is returned
# A soft minimum is steady but leaves the weakest user behind, so it hardens as the steps shrink.
FIRST_SOFTNESS, LAST_SOFTNESS = 0.04, 0.003


def _rates_and_slope(system: System, solver: Solver, paths: Paths, constants: Any) -> Any:
    """The users' SEs, and the gradient of their weighted sum in each cell's amplitude."""
    loading, rho, weights = constants
    return _with_slope(
        lambda trial: rates(system, solver, paths, (trial, rho)).se, loading, weights
    )


def _control_and_slope(lines: Lines, solver: Solver, drawn: Any, constants: Any) -> Any:
    (stream, loading, *knots), weights = constants

    def control(trial: Loading) -> jax.Array:
        return line_control(lines, solver, drawn, (stream, trial, *knots))[..., 0]

    return _with_slope(control, loading, weights)


def _with_slope(se_of: Callable[[Loading], jax.Array], loading: Loading, weights: Any) -> Any:
    def weighted(amplitude: jax.Array) -> tuple[jax.Array, jax.Array]:
        se = se_of(loading._replace(amplitude=amplitude))
        return (se * weights).sum(), se

    return jax.grad(weighted, has_aux=True)(loading.amplitude)[::-1]


class _Steps:
    """Evaluates the draws of one step at a time."""

    def __init__(self, study: SimulateJob, knob: Knob, size: int, objective: str) -> None:
        self.measure, self.size = SpectralEfficiency(study, TRAINING), size
        self.runner = Runner(study.scenario.machine, self.measure.demand)
        self.runner.batch = min(self.runner.batch, size)
        self.measure.prepare(self.runner)
        # The lines' rates follow the optimal receiver's so closely that few draws need be exact.
        is_optimal = study.efficiency.receiver == "optimal"
        self.lines = self.measure.lines if is_optimal else None
        if self.lines:
            # The other objectives weigh the users by their means, which need all the draws.
            self.size = -(-size // DRAWS_PER_EXACT_DRAW) if objective == "sum" else size
            self.lines = self.lines._replace(fresh=min(self.lines.fresh, FRESH_LINES))
        self.amplitude = jax.jit(knob.amplitude)

    def __call__(self, step: int, levels: Any, weights: np.ndarray) -> list[np.ndarray]:
        """For each draw of a step: the rates, their slopes, and the controls if there are any."""
        measure, dtype = self.measure, self.measure.rho.dtype
        loading = measure.loadings[0]._replace(amplitude=np.asarray(self.amplitude(levels), dtype))
        constants = self.runner.share((loading, measure.rho, weights.astype(dtype)))
        static = measure.systems[0], measure.solver._replace(differentiable=True, barriers=False)

        def sample(batch: Batch) -> list[Any]:
            paths = measure.source(batch)
            found = list(batch.map(_rates_and_slope, static, paths, constants))
            if not self.lines:
                return found + measure.controls(batch, paths)
            stream, _, *knots = measure.line_loads[0]
            load = (stream, constants[0], *knots), constants[2]
            control = batch.map(
                _control_and_slope, (self.lines, static[1]), (paths, batch.indices), load
            )
            return [
                np.asarray(exact) - np.asarray(c) for exact, c in zip(found, control, strict=True)
            ]

        batches = self.runner.stream(sample, step * self.size, (step + 1) * self.size)
        parts = zip(*(found for _, found in batches), strict=True)
        series = [np.concatenate(part, dtype=float) for part in parts]
        if not all(np.isfinite(values).all() for values in series):
            raise measure.not_finite("the gradient")
        return series


def train(
    study: SimulateJob, problem: Training, objective: str, knob: Knob, checkpoints: Checkpoints
) -> tuple[np.ndarray, np.ndarray]:
    """The trained levels in dB, and the objective at each step."""
    batches, scenario = _Steps(study, knob, problem.draws_per_step, objective), study.scenario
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
        progress_bar(problem.steps, "Training", "step", scenario.machine.progress) as bar,
        batches.runner.working(),
    ):
        equal = np.ones(scenario.scheme.Q)

        def mean_rates(levels: np.ndarray) -> np.ndarray:
            return batches(0, levels, equal)[0].mean((0, 1))

        outline: Any
        fresh, outline = jax.tree.flatten(adam.init(knob.start))
        if (saved := checkpoints.get("training", None)) is None:
            levels: Any = knob.start
            if objective == "sum":
                levels = knob.best_start(lambda trial: mean_rates(trial).sum())
            saved = levels, mean_rates(levels), fresh, None, [], []
        levels, means, moments, fit, visited, history = saved
        state, softnesses = (
            outline.unflatten(moments),
            np.geomspace(FIRST_SOFTNESS, LAST_SOFTNESS, problem.steps),
        )
        bar.update(len(history))
        for step, softness in enumerate(softnesses[len(history) :], len(history) + 1):
            weights = user_weights(objective, means, softness)
            se, slopes, *controls = batches(step, levels, weights)
            if controls:
                se, fit = subtract_controls(se, controls[0], fit)
            latest = se.mean((0, 1))
            means = MEMORY * means + (1 - MEMORY) * latest
            history = [*history, float(latest @ user_weights(objective, latest))]
            levels, state = ascend(levels, state, slopes.mean(0))
            visited, moments = (
                [*visited, np.asarray(levels)],
                jax.device_get(jax.tree.leaves(state)),
            )
            checkpoints.put("training", (visited[-1], means, moments, fit, visited, history))
            bar.update()
        tail = np.mean(visited[-max(1, round(AVERAGED_SHARE * problem.steps)) :], 0)
        return np.asarray(knob.project(tail)), np.array(history)
