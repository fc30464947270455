"""A model whose symbols an amplifier has distorted:  y = H (x + d) + noise, with a white d."""

from dataclasses import dataclass, replace

from jaxtyping import Array, Complex, Float

from otfsjax._linalg.parts import gram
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
class DistortedModel(WrappedModel):
    """For an H that is no matrix. The inner model estimates x + d, and d adds to its error."""

    power: Variance  # of d
    # The inner model's symbols are x + d over this. Until `about` rescales that model, it takes
    # the sum to have the energy of x alone.
    deviation: Float[Array, ""] | float = 1.0

    def about(self, y: ByAntenna, mean: UserSymbols, variance: Variance) -> Centred:
        y, model = self.model.about(y, mean, variance + self.power)
        power = self.power / variance
        return Centred(y, DistortedModel(model, power, (1 + power) ** 0.5))

    def _of_symbols(self, soft: Soft) -> Soft:
        return Soft(self.deviation * soft.estimate, self.deviation**2 * soft.variance + self.power)

    def one_tap(self, y: ByAntenna) -> Soft:
        return self._of_symbols(self.model.one_tap(y))

    def lmmse(self, y: ByAntenna, resolution: Resolution) -> Detected:
        detected = self.model.lmmse(y, resolution / self.deviation)
        return detected._replace(soft=self._of_symbols(detected.soft))

    def factor(self, y: ByAntenna, resolution: Resolution) -> Solve:
        of_the_sum = self.model.factor(y, resolution)

        def solve(mean: UserSymbols, variance: Variance) -> Step:
            step = of_the_sum(mean, variance + self.power)
            share = variance / (variance + self.power)  # x's, of the sum's variance
            return step._replace(shift=share * step.shift, gain=share * step.gain)

        return solve

    def misfit(self, y: ByAntenna, symbols: Complex[Array, " sent"]) -> Float[Array, ""] | None:
        return self.model.misfit(y, symbols)


def distort(model: LinearModel, power: Variance) -> LinearModel:
    """``power`` is the distortion's, over the symbols'."""
    if isinstance(model, DenseModel):
        return replace(model, noise=model.noise + power * gram(model.H))
    return DistortedModel(model, power)
