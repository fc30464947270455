"""The linear model, the detectors and the estimator's core, on a plain y and H."""

import jax
import numpy as np
import pytest
from support import complex_array

from otfsjax import phy

pytestmark = [pytest.mark.quick, pytest.mark.usefixtures("x64")]

RNG = np.random.default_rng(0)
H, ROOT = (complex_array(RNG.normal(size=(6, columns, 2))) for columns in (3, 6))
Y, MEAN = (complex_array(RNG.normal(size=(size, 2))) for size in (6, 3))
NOISE = ROOT @ ROOT.conj().T / 6 + np.eye(6)


def each_alone(y, H, noise, mean, variance):
    """Cancel the other symbols' means, and combine against all that is left of them."""
    found = []
    for i, h in enumerate(H.T):
        others = np.delete(H, i, 1)
        w = np.linalg.solve(noise + variance * others @ others.conj().T, h)
        gain = np.vdot(w, h).real
        found.append([np.vdot(w, y - others @ np.delete(mean, i)) / gain, 1 / gain])
    return np.transpose(found)


def test_the_lmmse_estimate_cancels_the_other_symbols_priors():
    model = phy.LinearModel(H, NOISE)
    np.testing.assert_allclose(model.lmmse(Y, MEAN, 0.3), each_alone(Y, H, NOISE, MEAN, 0.3))
    np.testing.assert_allclose(phy.lmmse(Y, model), each_alone(Y, H, NOISE, 0 * MEAN, 1))
    np.testing.assert_allclose(phy.lmmse(*model.whiten(Y)), phy.lmmse(Y, model))


def test_one_tap_combines_a_symbols_own_cell_at_each_antenna():
    found = np.transpose(phy.one_tap(Y, H))
    for i in range(3):
        expected = each_alone(Y[i::3], H[i::3], np.eye(2), 0 * MEAN, 1)
        np.testing.assert_allclose(found[i], expected[:, i])


def test_the_gains_are_the_mean_given_y_and_have_a_derivative():
    def conditional(H):
        to_gains = H.conj().T @ np.linalg.inv(H @ H.conj().T + NOISE)
        return to_gains @ Y, np.eye(3) - to_gains @ H

    change = ROOT[:, :3]
    found, slopes = jax.jvp(
        lambda H: phy.estimate_gains(Y, phy.LinearModel(H, NOISE)), (H,), (change,)
    )
    above, below = conditional(H + 1e-6 * change), conditional(H - 1e-6 * change)
    for i, expected in enumerate(conditional(H)):
        np.testing.assert_allclose(found[i], expected, atol=1e-12)
        np.testing.assert_allclose(slopes[i], (above[i] - below[i]) / 2e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: phy.lmmse(Y[:5], H), r"y: the shape is \(5,\). Give the shape \(6,\)"),
        (lambda: phy.lmmse(Y, H[None]), r"H: the shape is \(1, 6, 3\).*jax.vmap"),
        (lambda: phy.one_tap(Y[:5], H[:5]), r"H: the shape is \(5, 3\). Give \(R n, n\)"),
        (lambda: phy.ep(Y, H, [1, 2, 3]), r"points: the shape is \(3,\)"),
        (lambda: phy.LinearModel(H, NOISE[:5]), r"noise_covariance: .*\(6, 6\)"),
        (lambda: phy.LinearModel(H, ROOT), "noise_covariance: it is not Hermitian"),
        (lambda: phy.LinearModel(H).lmmse(Y, Y), r"mean: .*Give the shape \(3,\)"),
        (lambda: phy.LinearModel(H).lmmse(Y, MEAN, 0), "variance: give a number above 0"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
