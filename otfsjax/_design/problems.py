"""The checked settings of a ranking or an optimisation. Imports no JAX."""

from dataclasses import dataclass, replace
from typing import Any

from otfsjax._checks import SettingError, one_of, positive_number, refusal, whole_number
from otfsjax._design.objectives import OBJECTIVES
from otfsjax._grid import Grid
from otfsjax._montecarlo.study import Study
from otfsjax._options import RECEIVERS, check_grid, check_link
from otfsjax._schemes import SCHEMES, Scheme

DEFAULT_OPTIMIZE_SNR_DB = 20.0
DEFAULT_STEPS, DEFAULT_DRAWS_PER_STEP, DEFAULT_LEARNING_RATE = 150, 20, 1.0


def _refuse_unused(task: str, options: dict[str, Any], *keys: str) -> None:
    for key in keys:
        if options.get(key) is not None:
            value = "(given)" if key == "paths" else options[key]
            raise refusal(key, value, f"task={task} does not use it. Leave it out.")


@dataclass(frozen=True, eq=False)
class Ranking:
    studies: list[Study]
    skipped: dict[str, str]
    objective: str

    @classmethod
    def of(cls, Q: int, grid: Grid, objective: str, **options: Any) -> "Ranking":
        Q, objective = whole_number("Q", Q), one_of("objective", objective, OBJECTIVES)
        _refuse_unused("rank", options, "target_stderr", "quantiles")
        check_grid(grid)
        receiver = one_of("receiver", options.get("receiver") or "optimal", RECEIVERS)
        schemes, skipped = [], {}
        for name, kind in SCHEMES.items():
            try:
                family = kind._family(Q, grid)
                for scheme in family:
                    check_link(scheme, grid, "rect", receiver)
                schemes += family
            except SettingError as reason:
                skipped[name] = str(reason)
        if not schemes:
            raise refusal("Q", Q, f"no scheme fits. {' '.join(skipped.values())}")
        return cls([Study.of(scheme, grid, **options) for scheme in schemes], skipped, objective)

    def settings(self) -> dict[str, Any]:
        study = self.studies[0]
        own = {"scheme", "quantiles", *study.scheme._keys(study.grid)}
        shared = {key: value for key, value in study.settings().items() if key not in own}
        return {**shared, "task": "rank", "objective": self.objective}


@dataclass(frozen=True, eq=False)
class Optimization:
    study: Study
    over: str
    objective: str
    steps: int
    draws_per_step: int
    learning_rate: float

    @classmethod
    def of(
        cls,
        scheme: Scheme,
        grid: Grid,
        over: str,
        objective: str,
        steps: int = DEFAULT_STEPS,
        draws_per_step: int = DEFAULT_DRAWS_PER_STEP,
        learning_rate: float = DEFAULT_LEARNING_RATE,
        **options: Any,
    ) -> "Optimization":
        _refuse_unused("optimize", options, "target_stderr", "quantiles", "paths")
        if options.get("snr_db") is None:
            options["snr_db"] = DEFAULT_OPTIMIZE_SNR_DB
        study = Study.of(scheme, grid, **options)
        if len(study.snr_db) > 1:
            reason = "task=optimize works at one SNR. Give one number."
            raise refusal("snr_db", options["snr_db"], reason)
        if study.draws < 2:
            raise refusal("draws", study.draws, "task=optimize needs 2 or more to judge a gain.")
        if one_of("over", over, ("power", "taper")) == "taper":
            study = replace(study, scheme=scheme._tapered(scheme._keys(grid).get("taper")))
            study.scheme._taper_bins(grid)
        return cls(
            study,
            over,
            one_of("objective", objective, OBJECTIVES),
            whole_number("optimizer.steps", steps),
            whole_number("optimizer.draws_per_step", draws_per_step),
            positive_number("optimizer.learning_rate", learning_rate, "dB"),
        )

    def settings(self) -> dict[str, Any]:
        own = {key: value for key, value in vars(self).items() if key != "study"}
        shared = {key: value for key, value in self.study.settings().items() if key != "quantiles"}
        return {**shared, "task": "optimize", "snr_db": self.study.snr_db[0], **own}
