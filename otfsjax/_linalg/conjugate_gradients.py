"""Preconditioned conjugate gradients.

JAX's own neither says whether it converged, nor stops by the size of the solution's error.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Integer

from otfsjax._linalg.products import squared

Vector = Complex[Array, " size"]


class Solved(NamedTuple):
    solution: Vector
    is_converged: Bool[Array, ""]


class _State(NamedTuple):
    solution: Vector
    residual: Vector
    direction: Vector
    energy: Float[Array, ""]  # of the residual, as the preconditioner weighs it
    error: Float[Array, ""]  # the squared norm of what the preconditioner would still add
    iterations: Integer[Array, ""] | int


def solved(
    matrix: Callable[[Vector], Vector],
    preconditioner: Callable[[Vector], Vector],
    right: Vector,
    tolerance: Float[Array, ""],
    most_iterations: int,
) -> Solved:
    """From zero, until the solution's squared error seems to be within the tolerance."""

    def state_of(solution: Vector, residual: Vector, before: _State | None) -> _State:
        correction = preconditioner(residual)
        energy = _inner(residual, correction)
        error = squared(correction).sum()
        if before is None:
            return _State(solution, residual, correction, energy, error, 0)
        direction = correction + energy / before.energy * before.direction
        return _State(solution, residual, direction, energy, error, before.iterations + 1)

    def is_open(state: _State) -> Bool[Array, ""]:
        # The first step is always taken: it finds the scale, which the preconditioner may miss.
        is_wanted = (state.error > tolerance) | (state.iterations == 0)
        return is_wanted & (state.energy > 0) & (state.iterations < most_iterations)

    def iteration(state: _State) -> _State:
        image = matrix(state.direction)
        length = state.energy / _inner(state.direction, image)
        solution = state.solution + length * state.direction
        return state_of(solution, state.residual - length * image, state)

    end = lax.while_loop(is_open, iteration, state_of(jnp.zeros_like(right), right, None))
    return Solved(end.solution, end.error <= tolerance)


def _inner(left: Vector, right: Vector) -> Float[Array, ""]:
    return (left.real * right.real + left.imag * right.imag).sum()
