"""Log-determinants of bands, and the calls of LAPACK behind them."""

import jax
import numpy as np
import pytest

from otfsjax._linalg import elimination, tridiagonal
from otfsjax._linalg.band import lower_triangle
from otfsjax._linalg.strategy import Strategy, compiling_with


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("matrices", "snrs", "window"), [(2, 7, 3), (9, 1, 2), (3, 2, 1)])
@pytest.mark.parametrize("batched", [False, True])
def test_the_unrolled_elimination(matrices, snrs, window, batched):
    rng, rho = np.random.default_rng(0), np.logspace(-2, -1.2, snrs)
    bands = rng.normal(size=(matrices, 4, window, 4, 4, 2)) @ [1, 1j]
    bands[:, :, 0] += bands[:, :, 0].conj().mT
    for below in range(1, window):
        bands[:, -below:, below] = 0
    lower = np.tril([lower_triangle(jax.numpy.asarray(band)) for band in bands])
    expected = np.log1p(np.linalg.eigvalsh(lower)[:, None] * rho[:, None]).sum(-1)
    solve = jax.jit(lambda b: elimination.log_determinants(b, rho, unrolled=True))
    with compiling_with(Strategy(batched=batched)):
        np.testing.assert_allclose(solve(bands), expected, rtol=0, atol=1e-12)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("size", "dtype"), [(5, "float64"), (5, "float32"), (1, "float64")])
def test_reflections_cope_with_columns_that_need_none(size, dtype):
    rng, eye = np.random.default_rng(0), np.eye(size)
    roots = rng.normal(size=(131, size, size)) + 1j * rng.normal(size=(131, size, size))
    roots[0], roots[1], roots[2, :, 1:], roots[3] = 0, eye, 0, eye + 1e-25
    roots[4] = eye + np.eye(size, k=2)  # the entry beside the diagonal is zero, and not the next
    # Gains that include a path loss, at an SNR that makes up for it.
    matrices, rho = 1e-22 * roots @ roots.conj().mT, 1e22 * np.array([0.1, 10])
    bands = matrices[:, None, None].astype(np.result_type(dtype, 1j))
    found = jax.jit(tridiagonal.log_determinants, static_argnums=2)(bands, rho.astype(dtype), True)
    expected = np.linalg.slogdet(eye + rho[:, None, None] * matrices[:, None])[1]
    np.testing.assert_allclose(found, expected, rtol=0, atol=2000 * np.finfo(dtype).eps)


def test_batched_factorisations_and_their_gradients_do_not_deadlock(fork):
    program = """
import jax, numpy as np
from otfsjax._linalg.factors import log_pivots
jax.config.update("jax_enable_x64", True)
stack = np.tile(np.eye(36, dtype=complex), (48, 1, 1))
both = lambda a, b: jax.vmap(log_pivots)(a).sum() + log_pivots(b).sum()
value, slope = jax.jit(both), jax.jit(jax.grad(both, (0, 1)))
for call in range(1500):
    assert np.isclose(value(stack, 2 * stack), 48 * 36 * np.log(2))
    if call % 20 == 0:
        jax.block_until_ready(slope(stack, 2 * stack))
"""
    fork(program=program).finish()
