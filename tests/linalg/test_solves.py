"""Linear solves, against NumPy's."""

import jax
import numpy as np
import pytest
from support import complex_array

from otfsjax._linalg.band import lower_triangle
from otfsjax._linalg.band_cholesky import solutions
from otfsjax._linalg.conjugate_gradients import solved

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("window", [1, 2, 3])
def test_a_band_is_solved(window):
    rng = np.random.default_rng(window)
    band = complex_array(rng.normal(size=(5, window, 3, 3, 2)))
    band[:, 0] += band[:, 0].conj().mT
    for below in range(1, window):
        band[-below:, below] = 0
    lower = np.tril(lower_triangle(jax.numpy.asarray(band)))
    matrix = np.eye(15) + 0.05 * (lower + np.tril(lower, -1).conj().T)
    vectors = complex_array(rng.normal(size=(5, 3, 2, 2)))
    found = jax.jit(solutions)(band, 0.05, vectors).reshape(15, 2)
    np.testing.assert_allclose(found, np.linalg.solve(matrix, vectors.reshape(15, 2)), atol=1e-12)


def test_conjugate_gradients_converge_or_say_that_they_did_not():
    root = complex_array(np.random.default_rng(0).normal(size=(12, 13, 2)))
    matrix, right = root[:, 1:] @ root[:, 1:].conj().T + np.eye(12), root[:, 0]

    @jax.jit
    def solve(right, most):
        return solved(lambda x: matrix @ x, lambda x: x / matrix.diagonal(), right, 1e-22, most)

    solution, is_converged = solve(right, 30)
    assert is_converged and not solve(right, 5).is_converged
    np.testing.assert_allclose(solution, np.linalg.solve(matrix, right), atol=1e-9)
    solution, is_converged = solve(0 * right, 30)
    assert is_converged and not solution.any()
