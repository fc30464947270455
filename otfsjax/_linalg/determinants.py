"""log det(I + rho C) of bands C, by the method that a model of their cost expects to be fastest."""

from functools import partial
from typing import Literal

from jaxtyping import Array, Float

from otfsjax._linalg import band_cholesky, elimination, tridiagonal
from otfsjax._linalg.band import Band, Bands, BandShape
from otfsjax._linalg.strategy import Strategy, current_strategy, each

Method = Literal["elimination", "cholesky", "tridiagonal", "reflections"]

LARGEST_ELIMINATED_BLOCK = 24


def _costs(shape: BandShape, rhos: int, strategy: Strategy) -> dict[Method, float]:
    """The usable methods, each with its rough time in ns for one matrix on one CPU core."""
    steps, window, block = shape
    behind = window - 1
    size = steps * block
    step = 5e3 + 0.3 * block**3
    if strategy.differentiable:
        step += behind * (2e4 + (1.6 + 0.8 * behind) * block**3)
    else:
        step += behind * (1.4e4 + 0.5 * behind * block**3)
    costs: dict[Method, float] = {"cholesky": rhos * steps * step}
    if block <= LARGEST_ELIMINATED_BLOCK:
        costs["elimination"] = 0.7 * size * ((behind + 0.7) * block) ** 2 * max(rhos, 3)
    if strategy.differentiable or size == 1:  # the reductions have no derivative
        return costs
    if not strategy.batched:  # on a GPU, LAPACK's would take one matrix at a time
        pieces = 1 if behind else steps
        costs["tridiagonal"] = pieces * (2e4 + 1.2 * (size / pieces) ** 3)
    if not behind and block <= LARGEST_ELIMINATED_BLOCK:
        costs["reflections"] = size * (1.3 * block**2 + rhos)
    return costs


def determinant_nanoseconds(shape: BandShape, rhos: int) -> float:
    """The rough time of one matrix on one CPU core, whatever the strategy."""
    return min(_costs(shape, rhos, Strategy(differentiable=False)).values())


def cheapest_method(shape: BandShape, rhos: int) -> Method:
    costs = _costs(shape, rhos, current_strategy())
    return min(costs, key=lambda method: costs[method])


def wants_many_matrices(shape: BandShape, rhos: int) -> bool:
    """Whether the cheapest method takes matrices side by side, and so is quick only with many."""
    return cheapest_method(shape, rhos) in ("elimination", "reflections")


def log_determinants(bands: Bands, rho: Float[Array, " rhos"]) -> Float[Array, "matrices rhos"]:
    count, steps, window, block, _ = bands.shape
    method = cheapest_method(BandShape(steps, window, block), len(rho))
    # A block-diagonal matrix falls apart. LAPACK's Cholesky takes its blocks as one batch anyway.
    if window == 1 and steps > 1 and method != "cholesky":
        by_block = _by_method(method, bands.reshape(-1, 1, 1, block, block), rho)
        return by_block.reshape(count, steps, -1).sum(1)
    return _by_method(method, bands, rho)


def _by_method(
    method: Method, bands: Bands, rho: Float[Array, " rhos"]
) -> Float[Array, "matrices rhos"]:
    if method == "elimination":
        # At one rho the looped form runs as fast, and compiles sooner.
        unrolled = current_strategy().barriers and len(rho) > 1
        return elimination.log_determinants(bands, rho, unrolled)
    if method in ("tridiagonal", "reflections"):
        return tridiagonal.log_determinants(bands, rho, side_by_side=method == "reflections")

    def at_every_rho(band: Band) -> Float[Array, " rhos"]:
        return each(partial(band_cholesky.log_determinant, band), rho)

    return each(at_every_rho, bands)
