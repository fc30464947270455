"""Sines, FFTs, Toeplitz matrices and resolvents, against NumPy's dense ones."""

import jax
import numpy as np
import pytest
import scipy.linalg

from otfsjax._linalg import parts, resolvent
from otfsjax._linalg.fourier import unitary_fft, unitary_ifft
from otfsjax._linalg.parts import join_parts
from otfsjax._linalg.resolvent import KroneckerColumns
from otfsjax._linalg.strategy import Strategy, compiling_with, compute_once
from otfsjax._linalg.toeplitz import Toeplitz, ToeplitzSum
from otfsjax._linalg.trig import sinc, turn

pytestmark = pytest.mark.quick


@pytest.mark.usefixtures("x64", "series")
@pytest.mark.parametrize("as_array", [np.asarray, jax.device_put], ids=["NumPy", "JAX"])
def test_the_series_match_the_library_functions(as_array):
    x = np.r_[np.random.default_rng(0).uniform(-40, 40, 1000), -3:4:0.5, 1e-12]
    np.testing.assert_allclose(turn(as_array(x)), np.exp(2j * np.pi * (x % 1)), rtol=0, atol=3e-15)
    np.testing.assert_allclose(sinc(as_array(x)), np.sinc(x), rtol=0, atol=1e-15)


@pytest.mark.usefixtures("x64", "series")
@pytest.mark.parametrize("real", ["float32", "float64"])
def test_the_series_have_the_slopes_of_the_library_functions_in_either_precision(real):
    x = np.r_[np.random.default_rng(0).uniform(-40, 40, 1000), -3:4:0.25, 1e-12].astype(real)
    found, slopes = jax.jit(jax.jvp, static_argnums=0)(turn, (x,), (np.ones_like(x),))
    expected, eps = np.exp(2j * np.pi * (x.astype(float) % 1)), np.finfo(real).eps
    np.testing.assert_allclose(found, expected, rtol=0, atol=14 * eps)
    np.testing.assert_allclose(np.array(slopes) / (2j * np.pi), expected, rtol=0, atol=14 * eps)


@pytest.mark.usefixtures("x64")
def test_unitary_ffts_are_numpys_and_take_no_square_root():
    x = normal(np.random.default_rng(0), 3, 5)
    transforms = jax.jit(lambda x: (unitary_fft(x, 8), unitary_fft(x, axis=0), unitary_ifft(x, 0)))
    options = {"axis": 0, "norm": "ortho"}
    expected = np.fft.fft(x, 8, norm="ortho"), np.fft.fft(x, **options), np.fft.ifft(x, **options)
    for pair in zip(transforms(x), expected, strict=True):
        np.testing.assert_allclose(*pair, rtol=0, atol=1e-15)
    assert "sqrt" not in transforms.lower(x).as_text()


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("size", "is_scaled"), [(1, False), (5, False), (5, True), (65, False)])
def test_a_toeplitz_operator_is_its_matrix(size, is_scaled):
    rng, columns = np.random.default_rng(0), np.array([size - 1, 0])
    left, taps, right, vectors = (
        normal(rng, *shape) for shape in ((3, size), (2, 3, 2 * size - 1), (2, size), (2, 4, size))
    )
    bare = [[scipy.linalg.toeplitz(t[:size][::-1], t[size - 1 :]) for t in block] for block in taps]
    dense = left[:, :, None] * bare * (right[:, None, None] if is_scaled else 1)
    fourier = scipy.linalg.dft(size, "sqrtn")
    # Three groups of one member, with more outputs than members, and with no more.
    weights, images = normal(rng, 3, 1, 2, 4), normal(rng, 2, 4, size)

    @jax.jit
    def everything(operator):
        turned = join_parts(operator.fourier_columns(columns))
        two, one = (ToeplitzSum.of(operator, weights[:, :, :outputs]) for outputs in (2, 1))
        products = two.times(vectors), one.times(vectors), two.adjoint_times(images)
        return *products, operator.columns(columns), operator.diagonals(), turned

    summed = np.einsum("pov,bpij->ovbij", weights[:, 0], dense)
    expected = (
        np.einsum("ovbij,bvj->ovi", summed, vectors),
        np.einsum("ovbij,bvj->ovi", summed[:1], vectors),
        np.einsum("ovbij,ovi->bvj", summed.conj(), images),
        dense[..., columns].mT,
        dense.diagonal(0, 2, 3),
        (fourier.conj().T @ dense @ fourier)[..., columns].mT,
    )
    found = everything(Toeplitz(left, taps, right if is_scaled else None))
    for pair in zip(found, expected, strict=True):
        np.testing.assert_allclose(*pair, rtol=0, atol=1e-11)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("window", [1, 2, 3])
def test_both_resolvents_are_the_dense_inverse(window):
    rng, steps, block, rho = np.random.default_rng(0), 4, 3, np.array([0.3, 20.0])
    below = np.subtract.outer(*[np.arange(steps * block) // block] * 2)
    root = normal(rng, *below.shape) * ((below >= 0) & (below < window))
    C = root @ root.conj().T
    blocks = np.pad(C, (0, window * block)).reshape(steps + window, block, -1, block)
    band = np.array([[blocks[s + j, :, s] for j in range(window)] for s in range(steps)])
    outer, inner = normal(rng, steps, 2, 3), normal(rng, steps, 2, block, 2)
    Z = np.einsum("stk,stil->sikl", outer, inner).reshape(steps, block, -1)
    vectors = normal(rng, steps, block, 2)

    basis = jax.jit(resolvent.Eigenbasis.of)(band, Z)
    for index, y in enumerate(np.moveaxis(vectors, -1, 0)):
        flat = Z.reshape(len(C), -1)
        filters = flat.conj().T @ np.linalg.inv(np.eye(len(C)) + rho[index] * C)
        expected = filters @ y.ravel(), (filters @ flat).diagonal().real
        in_turn = jax.jit(resolvent.solve_by_cholesky)(
            band, rho[index], KroneckerColumns(outer, inner), y
        )
        for found in (in_turn, jax.jit(resolvent.Eigenbasis.solve)(basis, rho[index], y)):
            np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_a_function_is_traced_anew_for_each_strategy():
    barred = jax.jit(lambda x: compute_once(x * x))
    for barriers in (False, True, False):
        with compiling_with(Strategy(barriers=barriers)):
            assert ("optimization_barrier" in barred.lower(1.0).as_text()) == barriers


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("rows", [3, parts.LARGE_ROWS])
def test_a_stack_of_gram_matrices(rows):
    transposed = np.random.default_rng(0).normal(size=(2, 3, 2, 5, rows))
    H = (transposed[:, :, 0] + 1j * transposed[:, :, 1]).mT
    found = jax.jit(lambda both: parts.unpack(parts.packed_gram(both)))(transposed)
    np.testing.assert_allclose(found, H @ H.conj().mT, rtol=0, atol=1e-13)
