"""The SE of every user at every SNR, draw by draw. The arms are the scheme's variants."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from otfsjax._channel.law import SCORING, SURROGATES, TRAINING, Stream
from otfsjax._channel.paths import Paths
from otfsjax._efficiency.controls import Probes, fading_controls
from otfsjax._efficiency.lines import Lines, knots, line_control
from otfsjax._efficiency.rates import rates
from otfsjax._engine.checkpoints import Checkpoints, fingerprint
from otfsjax._engine.loop import Measure, average
from otfsjax._engine.runner import Batch, Runner
from otfsjax._engine.stopping import leaders, precise, unbeaten
from otfsjax._engine.tally import CONTROLS, PARTS, Samples, Summary, Tally
from otfsjax._linalg.determinants import Solver, draw_nanoseconds
from otfsjax._scenario.draws import Source
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.link import FLOAT32_TRUSTED_DB
from otfsjax._scenario.scenario import Scenario
from otfsjax._schemes.guards import Variant, variants
from otfsjax._tasks.simulate.job import SimulateJob
from otfsjax._tasks.simulate.memory import demand
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.bands.layout import shape_of
from otfsjax._uplink.response import Rates, System

GUARD_SEARCH_DRAWS = 200
QUICK_DRAW_NS = 15e6  # below this, a wider guard does not repay a smaller solver of its own


def _is_quick(system: System, scenario: Scenario) -> bool:
    scheme, grid, pulse, receiver = system
    shape = shape_of(scheme, grid, pulse, receiver == "joint").at(scenario.channel.antennas)
    return draw_nanoseconds(shape, scheme.Q, grid.M, len(scenario.link.snr_db)) < QUICK_DRAW_NS


class SpectralEfficiency(Measure):
    def __init__(self, job: SimulateJob, sequence: int = SCORING, advice: str = "") -> None:
        self.job, self._sequence, scenario = job, sequence, job.scenario
        self.variants = variants(scenario.scheme, scenario.grid)
        self.title, self.arms = scenario.scheme._title, len(self.variants)
        self.identity = fingerprint(job.settings() | {"sequence": sequence})
        self.systems = [
            System(variant.host, scenario.grid, scenario.link.pulse, job.efficiency.receiver)
            for variant in self.variants
        ]
        if self.arms > 1 and _is_quick(self.systems[0], scenario):
            self.systems = self.systems[:1] * self.arms
        sizes = scenario.channel, len(scenario.link.snr_db), self.arms
        self.demand = demand(self.systems[0], *sizes, scenario.machine.precision)
        self.demand = self.demand._replace(remedy=f"{self.demand.remedy} {advice}".strip())
        self.advice = advice

    def prepare(self, runner: Runner) -> None:
        scenario = self.job.scenario
        channel, grid, link, seed = (
            scenario.channel,
            scenario.grid,
            scenario.link,
            scenario.sampling.seed,
        )
        self.solver = Solver(runner.batched, differentiable=False, barriers=runner.barriers)
        self.source = Source(channel, scenario.scheme.Q, seed, self._sequence, runner)
        dtype = scenario.machine.precision
        self.rho = link.rho.astype(dtype)
        self.loadings = [
            Loading.of(v.scheme, grid, dtype, link.sent_db(v.scheme, grid)) for v in self.variants
        ]
        self._loads = [runner.share((loading, self.rho)) for loading in self.loadings]
        self.probes = self.lines = None
        if isinstance(channel, Fading) and self.job.efficiency.estimator != "plain":
            stream, widest = (
                Stream.of(channel, scenario.scheme.Q, seed, SURROGATES + self._sequence),
                self.systems[0],
            )
            self.probes = runner.share(Probes.of(widest, self.loadings[0], self.rho, stream))
            has_target = self.job.accuracy.target_stderr is not None or self._sequence == TRAINING
            self.lines = Lines.of(
                widest, channel.path_count, len(self.rho), has_target, channel.antennas
            )
            rho, weights = knots(link.snr_db)
            # A line's rate need not be exact, so it is taken in float32 while that holds up.
            rho = rho.astype(
                "float32" if max(link.snr_db) + max(link.power_db) <= FLOAT32_TRUSTED_DB else dtype
            )
            self.line_loads = [runner.share((stream, load, rho, weights)) for load in self.loadings]

    def controls(self, batch: Batch, paths: Paths) -> list[Any]:
        """Those that all arms share."""
        if self.probes is None:
            return []
        return [batch.map(fading_controls, (self.solver,), paths, self.probes)]

    def rates(self, batch: Batch, paths: Paths, arm: int) -> Rates:
        return batch.map(rates, (self.systems[arm], self.solver), paths, self._loads[arm])

    def sample(self, batch: Batch, arms: list[int]) -> dict[int, Samples]:
        paths, samples = self.source(batch), {}
        shared = self.controls(batch, paths)
        for arm in arms:
            controls = list(shared)
            se, power = map(np.asarray, self.rates(batch, paths, arm))
            if self.lines:
                static, drawn = (self.lines, self.solver), (paths, batch.indices)
                controls.append(batch.map(line_control, static, drawn, self.line_loads[arm]))
            own = np.eye(se.shape[-1], dtype=bool)
            samples[arm] = {
                PARTS: se,
                "received_power": power,
                "signal_power": power[:, own],
                "interference_power": np.where(own, 0, power).sum(-1),
            } | ({CONTROLS: np.concatenate(controls, -1)} if controls else {})
        return samples

    def still_open(self, tallies: dict[int, Tally]) -> list[int]:
        arms, target = unbeaten(tallies), self.job.accuracy.target_stderr
        return [] if target and precise({arm: tallies[arm] for arm in arms}, target) else arms

    def not_finite(self, series: str) -> Exception:
        return self.job.scenario.rounding_failure()


class Measured(NamedTuple):
    """The best variant at each SNR, and its summary over all SNRs."""

    variants: list[Variant]
    summaries: list[Summary]
    interrupted: bool
    device: str

    def best(self, series: str, statistic: str = "mean") -> np.ndarray:
        """A statistic that runs over SNRs, taken at each from the best variant there."""
        values = [getattr(summary.moments[series], statistic) for summary in self.summaries]
        return np.array([value[snr] for snr, value in enumerate(values)])

    def quantiles(self, statistic: str, levels: np.ndarray) -> np.ndarray:
        """(SNRs, Q, levels): "quantiles" of a user's SE, or their "stderr"."""
        distinct = {id(summary): summary.distribution for summary in self.summaries}
        shape = (len(self.summaries), -1, len(levels))
        found = {key: getattr(d, statistic)(levels).reshape(shape) for key, d in distinct.items()}
        return np.array([found[id(summary)][snr] for snr, summary in enumerate(self.summaries)])


def measured(
    job: SimulateJob,
    checkpoints: Checkpoints,
    keep_samples: bool = False,
    sequence: int = SCORING,
    advice: str = "",
) -> Measured:
    measure, scenario = SpectralEfficiency(job, sequence, advice), job.scenario
    summaries, interrupted, device = average(
        measure, scenario.sampling.draws, scenario.machine, keep_samples, checkpoints
    )
    best = leaders(summaries)
    return Measured(
        [measure.variants[a] for a in best], [summaries[a] for a in best], interrupted, device
    )


def best_variants(
    job: SimulateJob, checkpoints: Checkpoints, draws: int = GUARD_SEARCH_DRAWS
) -> list[Variant]:
    """At each SNR, the variant with the highest sum SE on draws that no result is scored on."""
    scenario = job.scenario
    if len(choices := variants(scenario.scheme, scenario.grid)) == 1:
        return choices * len(scenario.link.snr_db)
    if not isinstance(scenario.channel, Fading):
        draws = min(draws, len(scenario.channel.paths.gain))
    search = job.varied(sampling=replace(scenario.sampling, draws=draws))
    if (outcome := measured(search, checkpoints, sequence=TRAINING)).interrupted:
        raise KeyboardInterrupt
    return outcome.variants
