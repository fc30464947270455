"""The users' SEs and their gradient, on the draws of one training step."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from otfsjax._base.types import AnyArray
from otfsjax._channel.model import TRAINING, Drawn
from otfsjax._channel.taps import AnyPaths
from otfsjax._efficiency.lines import LineLoad, line_control
from otfsjax._efficiency.rates import Load, rates
from otfsjax._engine.runner import Batch, Runner
from otfsjax._tasks.optimize.job import DRAWS_PER_EXACT_DRAW
from otfsjax._tasks.optimize.knobs import Knob, Levels
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.measure import SpectralEfficiency
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.uplink import Uplink

MOST_TRAINING_LINES = 56

Se = Float[Array, "snrs users"]
Weights = Float[AnyArray, " users"]  # the objective's gradient in the users' mean SEs


class RatesAndGradient(NamedTuple):
    se: Float[AnyArray, "*draws snrs users"]
    slope: Float[AnyArray, "*draws rows columns"]  # of the weighted SE, in the loading's amplitudes


def _with_gradient(
    se_of: Callable[[Loading], Se], loading: Loading, weights: Weights
) -> RatesAndGradient:
    def weighted(amplitude: Float[Array, "rows columns"]) -> tuple[Float[Array, ""], Se]:
        se = se_of(loading._replace(amplitude=amplitude))
        return (se * weights).sum(), se

    slope, se = jax.grad(weighted, has_aux=True)(loading.amplitude)
    return RatesAndGradient(se, slope)


def rates_with_gradient(
    uplink: Uplink, receiver: str, paths: AnyPaths, shared: tuple[Load, Weights]
) -> RatesAndGradient:
    load, weights = shared

    def se_of(loading: Loading) -> Se:
        return rates(uplink, receiver, paths, load._replace(loading=loading)).se

    return _with_gradient(se_of, load.loading, weights)


def _lines_with_gradient(
    uplink: Uplink, fresh_lines: int, drawn: Drawn, shared: tuple[LineLoad, Weights]
) -> RatesAndGradient:
    load, weights = shared

    def control_of(loading: Loading) -> Se:
        return line_control(uplink, fresh_lines, drawn, load._replace(loading=loading))[..., 0]

    return _with_gradient(control_of, load.loading, weights)


class StepSamples(NamedTuple):
    se: Float[np.ndarray, "draws snrs users"]
    slope: Float[np.ndarray, "draws rows columns"]
    controls: Float[np.ndarray, "draws snrs users controls"] | None  # unless they are subtracted


class Gradients:
    """Samples the draws of one step at a time, while its runner is ``working``."""

    def __init__(self, job: SimulateJob, knob: Knob, draws_per_step: int, objective: str) -> None:
        self._measure = SpectralEfficiency(job, TRAINING)
        self.runner = Runner(job.scenario.machine, self._measure.demand)
        self.runner.batch = min(self.runner.batch, draws_per_step)
        self._measure.prepare(self.runner)
        self._amplitude = jax.jit(knob.amplitude)
        self._draws = draws_per_step
        self._lines = 0
        if job.efficiency.receiver == "optimal":
            self._lines = min(self._measure.fresh_lines, MOST_TRAINING_LINES)
        # The lines' rates follow the optimal receiver's so closely that few draws need be exact.
        # But the other objectives weigh the users by their means, which need all the draws.
        if self._lines and objective == "sum":
            self._draws = math.ceil(draws_per_step / DRAWS_PER_EXACT_DRAW)

    def _sample(self, load: Load, weights: Weights, batch: Batch) -> StepSamples:
        measure = self._measure
        uplink = measure.uplinks[0]
        paths = measure.draws(batch)
        static = uplink, measure.receiver
        exact = batch.map(rates_with_gradient, static, paths, (load, weights), differentiable=True)
        se, slope = map(np.asarray, exact)
        if not self._lines:
            controls = measure.shared_controls(batch, paths)
            return StepSamples(se, slope, np.asarray(controls[0]) if controls else None)
        shared = measure.line_loads[0]._replace(loading=load.loading), weights
        drawn = Drawn(paths, batch.indices)
        of_lines = uplink, self._lines
        lines = batch.map(_lines_with_gradient, of_lines, drawn, shared, differentiable=True)
        return StepSamples(se - np.asarray(lines.se), slope - np.asarray(lines.slope), None)

    def at(self, step: int, levels: Levels, weights: Weights) -> StepSamples:
        loading, rho = self._measure.loads[0]
        amplitude = np.asarray(self._amplitude(levels), rho.dtype)
        load = self.runner.share(Load(loading._replace(amplitude=amplitude), rho))
        sample = partial(self._sample, load, self.runner.share(weights.astype(rho.dtype)))
        first = step * self._draws
        batches = [found for _, found in self.runner.stream(sample, first, first + self._draws)]
        samples = jax.tree.map(lambda *pieces: np.concatenate(pieces, dtype=float), *batches)
        if not all(np.isfinite(values).all() for values in jax.tree.leaves(samples)):
            raise self._measure.not_finite("the gradient")
        return samples
