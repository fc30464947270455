"""Preconditioned conjugate gradients, for A x = b.

JAX's own neither says whether it converged, nor stops by the size of the solution's error.

The search directions p are conjugate, so A^-1 is the sum of p p^H / (p^H A p) over a full set of
them. A solve takes fewer, and its part of that sum holds the directions in which A is weakest.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Integer

from otfsjax._linalg.products import abs2
from otfsjax._linalg.strategy import current_strategy

Vector = Complex[Array, " size"]
Diagonal = Float[Array, " size"]
Linear = Callable[[Vector], Vector]

POLISHED_DIGITS = 0.6  # the share of the precision's digits that a differentiable solve reaches


class Tolerance(NamedTuple):
    """Two squared norms. A solve has converged when both are within it."""

    correction: Float[Array, ""] | float  # what the preconditioner would still add
    residual: Float[Array, ""] | float  # which shows the errors that the preconditioner misses


class Search(NamedTuple):
    """What a solve saw until it converged. It has no derivative."""

    is_converged: Bool[Array, ""]
    inverse_diagonal: Diagonal  # of A^-1, as far as the search directions show it
    iterations: Integer[Array, ""] | int


class _State(NamedTuple):
    solution: Vector
    search: Search
    residual: Vector
    direction: Vector
    energy: Float[Array, ""]  # of the residual, as the preconditioner weighs it
    steps: Integer[Array, ""] | int


def solve(
    matrix: Linear,
    preconditioner: Linear,
    right: Vector,
    tolerance: Tolerance,
    most_iterations: int,
) -> tuple[Vector, Search]:
    """Iterate from zero until x is within the tolerance. A right side of zero costs nothing.

    Under a differentiable strategy x is then polished, since the derivative is that of A^-1 b.
    """
    if not current_strategy().differentiable:
        return _iterate(matrix, preconditioner, right, tolerance, most_iterations, polish=False)

    def forward(matrix: Linear, right: Vector) -> tuple[Vector, Search]:
        return _iterate(matrix, preconditioner, right, tolerance, most_iterations, polish=True)

    def transposed(_: Linear, right: Vector) -> tuple[Vector, Search]:
        solution, search = forward(matrix, right.conj())  # A is Hermitian
        return solution.conj(), search

    return lax.custom_linear_solve(matrix, right, forward, transposed, has_aux=True)


def _iterate(
    matrix: Linear,
    preconditioner: Linear,
    right: Vector,
    tolerance: Tolerance,
    most_iterations: int,
    polish: bool,
) -> tuple[Vector, Search]:
    least_residual = jnp.finfo(right.dtype).eps ** (2 * POLISHED_DIGITS) * abs2(right).sum()

    def is_within(residual: Vector, correction: Vector) -> Bool[Array, ""]:
        is_close = abs2(correction).sum() <= tolerance.correction
        return is_close & (abs2(residual).sum() <= tolerance.residual)

    def is_searching(state: _State) -> Bool[Array, ""]:
        # The first step is always taken: it finds the scale, which the preconditioner may miss.
        return ~state.search.is_converged | (state.steps == 0)

    def is_open(state: _State) -> Bool[Array, ""]:
        is_wanted = is_searching(state)
        if polish:
            is_wanted |= abs2(state.residual).sum() > least_residual
        return is_wanted & (state.energy > 0) & (state.steps < most_iterations)

    def step(state: _State) -> _State:
        image = matrix(state.direction)
        curvature = _inner(state.direction, image)
        length = state.energy / curvature
        residual = state.residual - length * image
        correction = preconditioner(residual)
        energy = _inner(residual, correction)

        diagonal = state.search.inverse_diagonal + abs2(state.direction) / curvature
        search = Search(is_within(residual, correction), diagonal, state.steps + 1)
        if polish:
            search = jax.tree.map(partial(jnp.where, is_searching(state)), search, state.search)
        solution = state.solution + length * state.direction
        direction = correction + energy / state.energy * state.direction
        return _State(solution, search, residual, direction, energy, state.steps + 1)

    zeros, correction = jnp.zeros_like(right), preconditioner(right)
    search = Search(is_within(right, correction), zeros.real, 0)
    start = _State(zeros, search, right, correction, _inner(right, correction), 0)
    end = lax.while_loop(is_open, step, start)
    return end.solution, end.search


def _inner(left: Vector, right: Vector) -> Float[Array, ""]:
    return (left.real * right.real + left.imag * right.imag).sum()
