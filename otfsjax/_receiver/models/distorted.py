"""A model whose symbols an amplifier has distorted:  y = H (x + d) + noise, with a white d."""

from dataclasses import dataclass, replace

from jaxtyping import Array, Bool, Complex, Float

from otfsjax._linalg.parts import gram
from otfsjax._receiver.estimators.base import Rho
from otfsjax._receiver.models.base import Centred, LinearModel, Resolution, Solve, Step, Variance
from otfsjax._receiver.models.dense import DenseModel
from otfsjax._receiver.soft import Detected, Soft
from otfsjax._uplink.cell_basis import UserSymbols
from otfsjax._uplink.operators import ByAntenna


@dataclass(frozen=True)
class DistortedModel(LinearModel):
    """For an H that is no matrix. The inner model estimates x + d, and d adds to its error."""

    model: LinearModel
    power: Variance  # of d
    # Of x + d, as the inner model takes it. At first that is 1, since some models have no other.
    deviation: Float[Array, ""] | float = 1.0

    @property
    def is_data(self) -> Bool[Array, " symbols"]:  # type: ignore[override]
        return self.model.is_data

    def at_snr(self, rho: Rho) -> "DistortedModel":
        return replace(self, model=self.model.at_snr(rho))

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
            step, share = (
                of_the_sum(mean, variance + self.power),
                variance / (variance + self.power),
            )
            return step._replace(shift=share * step.shift, gain=share * step.gain)

        return solve

    def misfit(self, y: ByAntenna, symbols: Complex[Array, " sent"]) -> Float[Array, ""] | None:
        return self.model.misfit(y, symbols)


def distort(model: LinearModel, power: Variance) -> LinearModel:
    """``power`` is the distortion's, over the symbols'."""
    if isinstance(model, DenseModel):
        return replace(model, noise=model.noise + power * gram(model.H))
    return DistortedModel(model, power)
