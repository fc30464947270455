"""Linear solves, against NumPy's."""

import jax
import numpy as np
import pytest
from support import complex_array

from otfsjax._linalg import conjugate_gradients
from otfsjax._linalg.band import lower_triangle
from otfsjax._linalg.band_cholesky import solve_band
from otfsjax._linalg.conjugate_gradients import Tolerance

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
    found = jax.jit(solve_band)(band, 0.05, vectors).reshape(15, 2)
    np.testing.assert_allclose(found, np.linalg.solve(matrix, vectors.reshape(15, 2)), atol=1e-12)


def test_conjugate_gradients_converge_or_say_that_they_did_not():
    root = complex_array(np.random.default_rng(0).normal(size=(12, 13, 2)))
    matrix, right = root[:, 1:] @ root[:, 1:].conj().T + np.eye(12), root[:, 0]

    @jax.jit
    def solve(right, most):
        tolerance = Tolerance(correction=1e-22, residual=np.inf)
        return conjugate_gradients.solve(
            lambda x: matrix @ x, lambda x: x / matrix.diagonal(), right, tolerance, most
        )

    solution, is_converged, *_ = solve(right, 30)
    assert is_converged and not solve(right, 5).is_converged
    np.testing.assert_allclose(solution, np.linalg.solve(matrix, right), atol=1e-9)
    solution, is_converged, *_ = solve(0 * right, 30)
    assert is_converged and not solution.any()


def test_conjugate_gradients_find_a_weak_direction_that_the_preconditioner_misses():
    rng = np.random.default_rng(1)
    modes, _ = np.linalg.qr(complex_array(rng.normal(size=(60, 60, 2))))
    matrix = modes * np.r_[3, rng.uniform(0.5e6, 2e6, 59)] @ modes.conj().T
    wanted = modes.sum(1)

    @jax.jit
    def solve(residual):
        tolerance = Tolerance(correction=1e-4, residual=residual)
        return conjugate_gradients.solve(
            lambda x: matrix @ x, lambda x: x / 1e6, matrix @ wanted, tolerance, 100
        )

    assert np.linalg.norm(solve(np.inf).solution - wanted) > 0.9
    found = solve(1e-2)
    assert found.is_converged and np.linalg.norm(found.solution - wanted) < 0.01
    np.testing.assert_allclose(
        found.inverse_diagonal, np.linalg.inv(matrix).diagonal().real, rtol=0.01, atol=2e-6
    )
