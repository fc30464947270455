"""What a receiver believes of its symbols before it detects them again."""

from typing import NamedTuple

import jax
from jaxtyping import Array, Complex, Float

from otfsjax._transmitter.constellation import Constellation, PerSymbol, Symbols

LEAST_VARIANCE = 1e-4  # of a prior, since detectors divide by it
TINY = 1e-12  # keeps a root's slope, and a ratio of powers, finite

Logs = Float[Array, "points symbols"]  # of each point's weight, up to a constant for each symbol


class SoftSymbols(NamedTuple):
    mean: Complex[Array, "*users symbols"]
    variance: Float[Array, "*users symbols"]


class Prior(NamedTuple):
    """What is known of each symbol apart from y. A linear detector needs no ``logs``."""

    mean: Complex[Array, "*users symbols"]
    variance: Float[Array, "*users symbols"]
    logs: Float[Array, "*users points symbols"] | None

    @classmethod
    def of(cls, constellation: Constellation, logs: Logs) -> "Prior":
        mean, variance = constellation._average(logs)
        return cls(mean, variance + LEAST_VARIANCE, logs)

    def cut(self, symbols: int) -> "Prior":
        return jax.tree.map(lambda field: field[..., :symbols], self)


def denoise(
    constellation: Constellation, estimate: Symbols, precision: PerSymbol, logs: Logs | None
) -> tuple[Symbols, PerSymbol]:
    """Each symbol's mean and variance over the points, given a Gaussian estimate and any prior."""
    if logs is None:
        return constellation._denoise(estimate, precision)
    return constellation._average(constellation._log_likelihoods(estimate, precision) + logs)
