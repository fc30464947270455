"""The interface, and a waveform with coloured noise that gives only what it must."""

from dataclasses import dataclass
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import register_dataclass
from support import complex_array, random_paths

import otfsjax as oj
from otfsjax._linalg.products import adjoint_of
from otfsjax._schemes.base import Scheme
from otfsjax._schemes.pilots import TakesPilots
from otfsjax._uplink.registry import WAVEFORMS, waveform_of
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import Waveform, reorder

GRID, PLAIN = oj.Grid(8, 2), oj.ITFMA(2, 1)
MIXING = np.eye(8) + complex_array(np.random.default_rng(0).normal(size=(8, 8, 2))) / 2


@dataclass(frozen=True)
class Mixed(Scheme, TakesPilots):
    """ITFMA, whose receivers mix what they keep. That loses nothing, but colours the noise."""

    Q: int = 2
    name = "mixed"
    _title = "Mixed"
    _has_dd_pilot = True
    _check = staticmethod(PLAIN._check)
    _symbol_power = staticmethod(PLAIN._symbol_power)
    _slot_power = staticmethod(PLAIN._slot_power)
    _pilot_layout = staticmethod(PLAIN._pilot_layout)


@register_dataclass
@dataclass(frozen=True)
class MixedWaveform(Waveform):
    plain: Waveform
    mixing: np.ndarray

    @classmethod
    def of(cls, uplink, as_in_paper=False):
        plain = waveform_of(uplink._replace(scheme=PLAIN))
        return cls(plain.present, plain, MIXING)

    def propagate(self, paths, symbols):
        return self.plain.propagate(paths, symbols) @ self.mixing.T

    def noise_covariance(self, user):
        return jnp.asarray(self.mixing @ self.mixing.conj().T)


@register_dataclass
@dataclass(frozen=True)
class WithTheSameNoise(MixedWaveform):
    def noise(self, key, antennas):
        return self.plain.noise(key, antennas) @ self.mixing.T


RAGGED = oj.Custom([[0, 0, 1, 1, 1, 0, 0, 1], [1, -1, 0, 0, 0, 0, -1, 0]], "dd")
BACKWARDS = np.tile(np.arange(8)[::-1], (2, 1))
EXAMPLES = {
    "the paper's receiver": lambda: waveform_of(Uplink(oj.IDDMA(2, 2), GRID, "rect"), True),
    "a prefix": lambda: waveform_of(Uplink(oj.OFDMA(2), GRID, "rect_sampled")),
    "padding": lambda: waveform_of(Uplink(RAGGED, GRID, "rect"), True),
    "chirps": lambda: waveform_of(Uplink(oj.AFDM(3), GRID, "rect")),
    "coloured": lambda: reorder(MixedWaveform.of(Uplink(Mixed(), GRID, "rect")), BACKWARDS),
}


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", EXAMPLES)
def test_operator_adjoint_matrices_and_noise_agree(name):
    waveform, rng = EXAMPLES[name](), np.random.default_rng(0)
    (Q, d), users = waveform.present.shape, np.arange(len(waveform.present))
    paths = random_paths(rng, Q, antennas=[2])
    x, y = (complex_array(rng.normal(size=(*shape, 2))) for shape in ((Q, d), (Q, 2, d)))

    @jax.jit
    def everything(waveform):
        H = jax.vmap(jax.vmap(waveform.matrices(paths), (None, 0)), (0, None))(users, users)
        noise = waveform.noise(jax.random.key(0), antennas=20_000)
        covariances = jax.vmap(waveform.noise_covariance)(users)
        return (
            H,
            waveform.propagate(paths, x),
            adjoint_of(partial(waveform.propagate, paths), x)(y),
            noise,
            covariances,
        )

    H, forward, backward, noise, covariances = jax.device_get(everything(waveform))
    np.testing.assert_allclose(forward, np.einsum("qraij,rj->qai", H, x), rtol=0, atol=1e-12)
    np.testing.assert_allclose(
        backward, np.einsum("qraij,qai->rj", H.conj(), y), rtol=0, atol=1e-12
    )
    sampled = noise.mT @ noise.conj() / 20_000 + np.eye(d) * ~waveform.present[:, None]
    np.testing.assert_allclose(sampled, covariances, rtol=0, atol=0.03 * abs(covariances).max())


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setitem(WAVEFORMS, Mixed, WithTheSameNoise.of)


JOB = {"snr_db": [0, 15], "draws": 40, "nu_max": 1500, "antennas": 2, "power_db": [0, -4]}


@pytest.mark.usefixtures("registered")
@pytest.mark.parametrize("receiver", ["optimal", "lmmse"])
def test_coloured_noise_needs_no_edit_to_the_se(receiver):
    mixed, plain = (
        oj.simulate(scheme, GRID, receiver=receiver, estimator="plain", **JOB)
        for scheme in (Mixed(), PLAIN)
    )
    for name in ("user_se", "received_power"):
        np.testing.assert_allclose(mixed[name], plain[name], rtol=1e-9)


@cache
def errors(scheme, detector, csi, solver="exact"):
    options = {"detector": detector, "csi": csi, "solver": solver, "modulation": "16qam"}
    return oj.error_rates(scheme, GRID, **options, **JOB)


@pytest.mark.usefixtures("registered")
@pytest.mark.parametrize(("detector", "csi"), [("lmmse", "perfect"), ("ep", "pilot")])
def test_coloured_noise_needs_no_edit_to_a_detector_or_the_estimator(detector, csi):
    mixed, plain = (errors(scheme, detector, csi) for scheme in (Mixed(), PLAIN))
    assert mixed.bit_errors.all() and mixed.bit_errors.equals(plain.bit_errors)
    np.testing.assert_allclose(mixed.bicm_se, plain.bicm_se, rtol=1e-6)


@pytest.mark.usefixtures("registered", "few_trials")
def test_the_fast_solver_needs_nothing_more_of_a_waveform():
    fast, exact = (errors(Mixed(), "lmmse", "perfect", solver) for solver in ("fast", "exact"))
    assert not fast.unconverged.any()
    np.testing.assert_allclose(fast.bicm_se, exact.bicm_se, rtol=0.02)
    np.testing.assert_array_less(fast.ber, 1.25 * exact.ber)


def test_a_scheme_without_a_waveform_is_told_so():
    with pytest.raises(TypeError, match="scheme=mixed has no waveform"):
        waveform_of(Uplink(Mixed(), GRID, "rect"))
