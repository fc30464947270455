"""Which way to take log-determinants, by a model of their cost."""

from typing import Any, Literal, NamedTuple

import jax

from otfsjax._uplink.bands.layout import WINDOW_STEPS, Shape

Method = Literal["elimination", "cholesky", "tridiagonal", "reflections"]

LARGEST_ELIMINATED_BLOCK = 24


class Solver(NamedTuple):
    """What the structured solver may assume about where and how it runs."""

    # Do all receivers at once, with batched operations only: right for a GPU.
    batched: bool = False
    differentiable: bool = True
    # The compiler respects optimisation barriers. On a CPU that takes an option of ours.
    barriers: bool = False

    def stored(self, values: Any) -> Any:
        """Compute these once. XLA would otherwise redo cheap arithmetic at every use."""
        return jax.lax.optimization_barrier(values) if self.barriers else values


def method_costs(shape: Shape, snrs: int, solver: Solver) -> dict[Method, float]:
    """The usable methods, each with its rough time in ns for one matrix on one CPU core."""
    block, behind = shape.block, WINDOW_STEPS[shape.chain] - 1
    size = shape.steps * block
    step = 5e3 + 0.3 * block**3
    if solver.differentiable:
        step += behind * (2e4 + (1.6 + 0.8 * behind) * block**3)
    else:
        step += behind * (1.4e4 + 0.5 * behind * block**3)
    costs: dict[Method, float] = {"cholesky": snrs * shape.steps * step}
    if block <= LARGEST_ELIMINATED_BLOCK:
        costs["elimination"] = 0.7 * size * ((behind + 0.7) * block) ** 2 * max(snrs, 3)
    # LAPACK's reduction has no derivative, and runs one matrix at a time on a GPU.
    if not solver.batched and not solver.differentiable and size > 1:
        pieces = shape.steps if shape.chain == "separate" else 1
        costs["tridiagonal"] = pieces * (2e4 + 1.2 * (size / pieces) ** 3)
        if shape.chain == "separate" and block <= LARGEST_ELIMINATED_BLOCK:
            costs["reflections"] = size * (1.3 * block**2 + snrs)
    return costs


def draw_nanoseconds(shape: Shape, Q: int, M: int, snrs: int) -> float:
    """The rough time of one draw on one CPU core: its log-determinants, and building its blocks."""
    factoring = min(method_costs(shape, snrs, Solver(differentiable=False)).values())
    return 2 * Q * factoring + 100 * Q * shape.steps * shape.block * M


def cheapest_method(shape: Shape, snrs: int, solver: Solver) -> Method:
    costs = method_costs(shape, snrs, solver)
    return min(costs, key=costs.__getitem__)
