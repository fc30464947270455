"""A model whose symbols were each turned by a known phase, as those of pi/2-BPSK are."""

from dataclasses import dataclass, replace

from jaxtyping import Array, Complex, Float

from otfsjax._receiver.models.base import (
    Centred,
    LinearModel,
    Resolution,
    Solve,
    Step,
    Variance,
    WrappedModel,
)
from otfsjax._receiver.models.dense import DenseModel
from otfsjax._receiver.soft import Detected, Soft
from otfsjax._uplink.cell_basis import UserSymbols
from otfsjax._uplink.operators import ByAntenna


@dataclass(frozen=True)
class RotatedModel(WrappedModel):
    """H diag(phases), for an H that is no matrix."""

    phases: UserSymbols

    def about(self, y: ByAntenna, mean: UserSymbols, variance: Variance) -> Centred:
        centred = self.model.about(y, mean * self.phases, variance)
        return centred._replace(model=replace(self, model=centred.model))

    def _turn_back(self, soft: Soft) -> Soft:
        phases = self.phases[: len(soft.estimate)]  # a model may hold the data alone
        return soft._replace(estimate=soft.estimate * phases.conj())

    def one_tap(self, y: ByAntenna) -> Soft:
        return self._turn_back(self.model.one_tap(y))

    def lmmse(self, y: ByAntenna, resolution: Resolution) -> Detected:
        detected = self.model.lmmse(y, resolution)
        return detected._replace(soft=self._turn_back(detected.soft))

    def factor(self, y: ByAntenna, resolution: Resolution) -> Solve:
        unturned = self.model.factor(y, resolution)

        def solve(mean: UserSymbols, variance: Variance) -> Step:
            step = unturned(mean * self.phases, variance)
            return step._replace(shift=step.shift * self.phases.conj())

        return solve

    def misfit(self, y: ByAntenna, symbols: Complex[Array, " sent"]) -> Float[Array, ""] | None:
        return self.model.misfit(y, symbols * self.phases)


def rotate(model: LinearModel, phases: UserSymbols) -> LinearModel:
    if isinstance(model, DenseModel):
        return replace(model, H=model.H * phases[None, : model.H.shape[1]])
    return RotatedModel(model, phases)
