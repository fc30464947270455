"""Stochastic gradient ascent through the SE, on fresh draws at every step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._engine.kernels import numerics
from otfsjax._engine.progress import progress_bar
from otfsjax._engine.statistics import Regression, subtract_controls
from otfsjax._tasks.goal import user_weights
from otfsjax._tasks.optimize.job import Training
from otfsjax._tasks.optimize.knobs import Knob, Levels, TracedLevels
from otfsjax._tasks.optimize.measure import Gradients
from otfsjax._tasks.simulate.job import SimulateJob

MEMORY = 0.5  # of the running estimate of each user's mean SE
AVERAGED_SHARE = 1 / 3  # the last steps, whose mean is returned
# A soft minimum is steady but leaves the weakest user behind, so it hardens as the steps shrink.
FIRST_SOFTNESS, LAST_SOFTNESS = 0.04, 0.003


class TrainingResult(NamedTuple):
    levels: Levels
    scores: Float[np.ndarray, " steps"]  # the objective on each step's draws


class _State(NamedTuple):
    levels: Levels
    means: Float[np.ndarray, " users"]  # a running estimate of their SEs
    adam: list[np.ndarray]  # the leaves of the optimiser's state
    fit: Regression | None  # of the SEs on the controls
    visited: list[Levels]  # after each step so far
    scores: list[float]


class _Trainer:
    def __init__(self, job: SimulateJob, training: Training, objective: str, knob: Knob) -> None:
        self.gradients = Gradients(job, knob, training.draws_per_step, objective)
        self._users = job.scenario.scheme.Q
        self._objective = objective
        self._knob = knob
        self._softnesses = np.geomspace(FIRST_SOFTNESS, LAST_SOFTNESS, training.steps)
        step_sizes = optax.cosine_decay_schedule(training.learning_rate, training.steps, alpha=0.05)
        # A level's gradient shrinks with its power, so Adam must forget large ones quickly.
        self._adam = optax.adam(step_sizes, b1=0.6, b2=0.9, eps=1e-12)
        self._ascend = jax.jit(self._adam_step)

    def _mean_rates(self, levels: Levels) -> Float[np.ndarray, " users"]:
        return self.gradients.at(0, levels, np.ones(self._users)).se.mean((0, 1))

    def _adam_step(
        self, levels: TracedLevels, adam: list[Array], slope: Float[Array, "rows columns"]
    ) -> tuple[TracedLevels, list[Array]]:
        _, to_levels = jax.vjp(self._knob.amplitude, levels)
        (gradient,) = to_levels(slope)
        state = jax.tree.unflatten(jax.tree.structure(self._adam.init(levels)), adam)
        change, state = self._adam.update(-gradient, state)
        return self._knob.project(levels + change), jax.tree.leaves(state)

    def start(self) -> _State:
        levels = self._knob.start
        if self._objective == "sum":
            levels = self._knob.best_start(lambda tried: self._mean_rates(tried).sum())
        adam = jax.tree.leaves(self._adam.init(levels))
        return _State(levels, self._mean_rates(levels), adam, fit=None, visited=[], scores=[])

    def step(self, state: _State) -> _State:
        done = len(state.scores)
        weights = user_weights(self._objective, state.means, self._softnesses[done])
        se, slopes, controls = self.gradients.at(done + 1, state.levels, weights)
        fit = state.fit
        if controls is not None:
            se, fit = subtract_controls(se, controls, fit)
        latest = se.mean((0, 1))
        score = float(latest @ user_weights(self._objective, latest))
        levels, adam = jax.device_get(self._ascend(state.levels, state.adam, slopes.mean(0)))
        means = MEMORY * state.means + (1 - MEMORY) * latest
        return _State(levels, means, adam, fit, [*state.visited, levels], [*state.scores, score])


def train(
    job: SimulateJob, training: Training, objective: str, knob: Knob, checkpoints: Checkpoints
) -> TrainingResult:
    trainer = _Trainer(job, training, objective, knob)
    with (
        numerics(),
        progress_bar(training.steps, "Training", "step", job.scenario.machine.progress) as bar,
        trainer.gradients.runner.working(),
    ):
        saved: dict[str, Any] = checkpoints.get("training", {})
        state = _State(**saved) if saved else trainer.start()
        bar.update(len(state.scores))
        while len(state.scores) < training.steps:
            state = trainer.step(state)
            checkpoints.put("training", state._asdict())
            bar.update()
        averaged = max(1, round(AVERAGED_SHARE * training.steps))
        levels = knob.project(jnp.asarray(np.mean(state.visited[-averaged:], 0)))
        return TrainingResult(np.asarray(levels), np.array(state.scores))
