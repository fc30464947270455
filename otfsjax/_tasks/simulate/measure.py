"""The SE of every user at every SNR, draw by draw. The arms are the scheme's variants."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from otfsjax._channel.model import FRESH_LINES, SCORING, TRAINING, Drawn
from otfsjax._channel.taps import AnyPaths
from otfsjax._efficiency.controls import Controls, fading_controls
from otfsjax._efficiency.lines import LineLoad, affordable_lines, as_seen_by_a_line, line_control
from otfsjax._efficiency.memory import se_demand
from otfsjax._efficiency.probes import Probes, probes_of
from otfsjax._efficiency.rates import Load, Rates, draw_nanoseconds, rates
from otfsjax._engine.checkpoints import Checkpoints, fingerprint
from otfsjax._engine.loop import Measure, average
from otfsjax._engine.runner import Batch, Runner
from otfsjax._engine.stopping import Score, is_precise, keep_unbeaten, leaders, total_score
from otfsjax._engine.tally import CONTROLS, TERMS, Samples, Summary, Tally
from otfsjax._scenario.budget import FLOAT32_TRUSTED_DB
from otfsjax._scenario.draws import build_channel_model, draws_of
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.size import Size
from otfsjax._schemes.guards import Variant, variants
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._uplink.uplink import Uplink

GUARD_SEARCH_DRAWS = 200
QUICK_DRAW_NS = 15e6  # below this, a wider guard does not repay a separate, smaller kernel


def _host_uplinks(job: SimulateJob, choices: list[Variant]) -> list[Uplink]:
    """For each variant, the uplink whose kernel computes it."""
    scenario = job.scenario
    hosts = [scenario.uplink._replace(scheme=variant.host) for variant in choices]
    if len(hosts) == 1:
        return hosts
    antennas, snrs = scenario.channel.antennas, len(scenario.budget.snr_db)
    whole_grid = job.efficiency.receiver == "joint"
    is_quick = draw_nanoseconds(hosts[0], antennas, snrs, whole_grid) < QUICK_DRAW_NS
    return [hosts[0]] * len(hosts) if is_quick else hosts


class SpectralEfficiency(Measure):
    """The SE as a measure. The ``score``, or else the sum SE, picks the variant and stops it."""

    has_many_kernels = True

    def __init__(
        self,
        job: SimulateJob,
        sequence: int = SCORING,
        advice: str = "",
        score: Score | None = None,
    ) -> None:
        scenario = job.scenario
        self.job = job
        self._sequence = sequence
        self._score = score
        self.receiver = job.efficiency.receiver
        self.variants = variants(scenario.scheme, scenario.grid)
        self.uplinks = _host_uplinks(job, self.variants)
        self.title = scenario.scheme._title
        self.arms = len(self.variants)
        self.identity = fingerprint(job.settings() | {"sequence": sequence})
        self.advice = advice
        demand = se_demand(Size.of_scenario(scenario), self.receiver)
        self.demand = demand._replace(remedy=f"{demand.remedy} {advice}".strip())

    def prepare(self, runner: Runner) -> None:
        scenario = self.job.scenario
        real = scenario.machine.precision
        rho = scenario.budget.rho.astype(real)
        loads = [Load(scenario.loading(variant.scheme, real), rho) for variant in self.variants]
        self.draws = draws_of(scenario, self._sequence, runner)
        self.loads = runner.share(loads)
        self.probes: Probes | None = None
        self.fresh_lines = 0
        if isinstance(scenario.channel, Fading) and self.job.efficiency.estimator != "plain":
            self._prepare_controls(runner, scenario.channel, loads)

    def _prepare_controls(self, runner: Runner, fading: Fading, loads: list[Load]) -> None:
        scenario, widest = self.job.scenario, self.uplinks[0]
        snr_db = scenario.budget.snr_db
        fresh = scenario.scheme.Q, scenario.sampling.seed, FRESH_LINES + self._sequence
        self.probes = runner.share(probes_of(widest, loads[0], build_channel_model(fading, *fresh)))
        of_lines = as_seen_by_a_line(widest, fading)
        channel_model = build_channel_model(of_lines, *fresh)
        has_target = self.job.accuracy.target_stderr is not None or self._sequence == TRAINING
        self.fresh_lines = affordable_lines(widest, of_lines, len(snr_db), has_target)
        # A line's rate need not be exact, so it is taken in float32 while that holds up.
        holds_up = max(snr_db) + max(scenario.budget.power_db) <= FLOAT32_TRUSTED_DB
        real = "float32" if holds_up else scenario.machine.precision
        self.line_loads = runner.share(
            [LineLoad.of(channel_model, load.loading, snr_db, real) for load in loads]
        )

    def shared_controls(self, batch: Batch, paths: AnyPaths) -> list[Controls]:
        """The control variates that serve all arms."""
        if self.probes is None:
            return []
        return [batch.map(fading_controls, (), paths, self.probes, brief=True)]

    def _line_controls(self, batch: Batch, paths: AnyPaths, arm: int) -> list[Controls]:
        if not self.fresh_lines:
            return []
        static = self.uplinks[0], self.fresh_lines
        return [batch.map(line_control, static, Drawn(paths, batch.indices), self.line_loads[arm])]

    def rates(self, batch: Batch, paths: AnyPaths, arm: int) -> Rates:
        return batch.map(rates, (self.uplinks[arm], self.receiver), paths, self.loads[arm])

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        paths = self.draws(batch)
        shared = self.shared_controls(batch, paths)
        samples = {}
        for arm in arms:
            se, power = map(np.asarray, self.rates(batch, paths, arm))
            is_own = np.eye(se.shape[-1], dtype=bool)
            samples[arm] = {
                TERMS: se,
                "received_power": power,
                "signal_power": power[:, is_own],
                "interference_power": np.where(is_own, 0, power).sum(-1),
            }
            controls = shared + self._line_controls(batch, paths, arm)
            if controls:
                samples[arm][CONTROLS] = np.concatenate(controls, -1)
        return samples

    def still_open(self, tallies: dict[int, Tally]) -> list[int]:
        arms = keep_unbeaten(tallies, self._score or total_score)
        target = self.job.accuracy.target_stderr
        rivals = {arm: tallies[arm] for arm in arms}
        return [] if target and is_precise(rivals, target, score=self._score) else arms

    def not_finite(self, series: str) -> Exception:
        return self.job.scenario.rounding_failure()


class Measured(NamedTuple):
    """The best variant at each SNR, and its summary over all SNRs."""

    variants: list[Variant]
    summaries: list[Summary]
    interrupted: bool
    device: str

    def best(self, series: str, statistic: str = "mean") -> Float[np.ndarray, "snrs ..."]:
        """A statistic that runs over SNRs, taken at each from the best variant there."""
        values = [getattr(summary.moments[series], statistic) for summary in self.summaries]
        return np.array([value[snr] for snr, value in enumerate(values)])

    def quantiles(
        self, statistic: str, levels: Float[np.ndarray, " levels"]
    ) -> Float[np.ndarray, "snrs users levels"]:
        """The "quantiles" of a user's SE, or their "stderr"."""
        distinct = {id(summary): summary.distribution for summary in self.summaries}
        shape = (len(self.summaries), -1, len(levels))
        found = {key: getattr(d, statistic)(levels).reshape(shape) for key, d in distinct.items()}
        return np.array([found[id(summary)][snr] for snr, summary in enumerate(self.summaries)])


def measure_se(
    job: SimulateJob,
    checkpoints: Checkpoints,
    score: Score | None = None,
    sequence: int = SCORING,
    advice: str = "",
) -> Measured:
    """Average the job's SE. With a ``score``, the summaries keep every draw for it."""
    scenario = job.scenario
    measure = SpectralEfficiency(job, sequence, advice, score)
    keep_samples = score is not None
    summaries, interrupted, device = average(
        measure, scenario.sampling.draws, scenario.machine, checkpoints, keep_samples=keep_samples
    )
    best = leaders(summaries, score or total_score)
    return Measured(
        [measure.variants[a] for a in best], [summaries[a] for a in best], interrupted, device
    )


def best_variants(
    job: SimulateJob,
    checkpoints: Checkpoints,
    draws: int = GUARD_SEARCH_DRAWS,
    score: Score | None = None,
) -> list[Variant]:
    """At each SNR, the variant with the highest score, or sum SE, on the training draws."""
    scenario = job.scenario
    choices = variants(scenario.scheme, scenario.grid)
    if len(choices) == 1:
        return choices * len(scenario.budget.snr_db)
    if not isinstance(scenario.channel, Fading):
        draws = min(draws, len(scenario.channel.paths.gain))
    search = job.with_scenario(sampling=replace(scenario.sampling, draws=draws))
    outcome = measure_se(search, checkpoints, score, sequence=TRAINING)
    if outcome.interrupted:
        raise KeyboardInterrupt
    return outcome.variants
