"""Preconditioned conjugate gradients, for A x = b.

JAX's own neither says whether it converged, nor stops by the size of the solution's error.

The search directions p are conjugate, so A^-1 is the sum of p p^H / (p^H A p) over a full set of
them. A solve takes fewer, and its part of that sum holds the directions in which A is weakest.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Integer

from otfsjax._linalg.products import abs2

Vector = Complex[Array, " size"]
Diagonal = Float[Array, " size"]
Linear = Callable[[Vector], Vector]

SMOOTH_DIGITS = 0.6  # the share of the precision's digits that a differentiable solve reaches


class Tolerance(NamedTuple):
    """Two squared norms. A solve has converged when both are within it."""

    correction: Float[Array, ""] | float  # what the preconditioner would still add
    residual: Float[Array, ""] | float  # which shows the errors that the preconditioner misses


class Solved(NamedTuple):
    solution: Vector
    is_converged: Bool[Array, ""]
    inverse_diagonal: Diagonal  # of A^-1, as far as the search directions show it
    iterations: Integer[Array, ""] | int


class _State(NamedTuple):
    found: Solved
    residual: Vector
    direction: Vector
    energy: Float[Array, ""]  # of the residual, as the preconditioner weighs it


def solve(
    matrix: Linear,
    preconditioner: Linear,
    right: Vector,
    tolerance: Tolerance,
    most_iterations: int,
) -> Solved:
    """Iterate from zero until x is within the tolerance. A right side of zero costs nothing."""

    def state_of(
        solution: Vector, diagonal: Diagonal, residual: Vector, before: _State | None
    ) -> _State:
        correction = preconditioner(residual)
        energy = _inner(residual, correction)
        is_close = abs2(correction).sum() <= tolerance.correction
        is_converged = is_close & (abs2(residual).sum() <= tolerance.residual)
        if before is None:
            return _State(Solved(solution, is_converged, diagonal, 0), residual, correction, energy)
        found = Solved(solution, is_converged, diagonal, before.found.iterations + 1)
        direction = correction + energy / before.energy * before.direction
        return _State(found, residual, direction, energy)

    def is_open(state: _State) -> Bool[Array, ""]:
        # The first step is always taken: it finds the scale, which the preconditioner may miss.
        is_wanted = ~state.found.is_converged | (state.found.iterations == 0)
        return is_wanted & (state.energy > 0) & (state.found.iterations < most_iterations)

    def iterate(state: _State) -> _State:
        image = matrix(state.direction)
        curvature = _inner(state.direction, image)
        length = state.energy / curvature
        solution = state.found.solution + length * state.direction
        diagonal = state.found.inverse_diagonal + abs2(state.direction) / curvature
        return state_of(solution, diagonal, state.residual - length * image, state)

    zeros = jnp.zeros_like(right)
    return lax.while_loop(is_open, iterate, state_of(zeros, zeros.real, right, None)).found


def solve_smoothly(
    matrix: Linear,
    preconditioner: Linear,
    right: Vector,
    tolerance: Tolerance,
    most_iterations: int,
) -> tuple[Vector, Bool[Array, ""]]:
    """x and whether it converged, with the derivative of A^-1 b, which takes one more solve.

    It goes on well beyond the tolerance, so that x hardly depends on the way there.
    """
    share = jnp.finfo(right.dtype).eps ** (2 * SMOOTH_DIGITS)

    def forward(matrix: Linear, right: Vector) -> tuple[Vector, Bool[Array, ""]]:
        residual = jnp.minimum(tolerance.residual, share * abs2(right).sum())
        tight = tolerance._replace(residual=residual)
        found = solve(matrix, preconditioner, right, tight, most_iterations)
        return found.solution, found.is_converged

    def transposed(_: Linear, right: Vector) -> tuple[Vector, Bool[Array, ""]]:
        solution, is_converged = forward(matrix, right.conj())  # A is Hermitian
        return solution.conj(), is_converged

    return lax.custom_linear_solve(matrix, right, forward, transposed, has_aux=True)


def _inner(left: Vector, right: Vector) -> Float[Array, ""]:
    return (left.real * right.real + left.imag * right.imag).sum()
