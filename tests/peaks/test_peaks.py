"""Levels, spectra and back-offs, against closed forms and against values found in plain NumPy."""

import jax
import numpy as np
import pytest
import waveform
from scipy.integrate import quad
from support import SMALL

import otfsjax as oj
from otfsjax._peaks import backoff, levels, spectrum
from otfsjax._peaks.backoff import peaks_of
from otfsjax._transmitter.modulation import MODULATIONS
from otfsjax._transmitter.pilots import Pilots

STILL = oj.Paths([[1]], [[0]], [[0]])
GAUSSIAN_DB = 10 * np.log10(np.log(1000))


@pytest.mark.quick
def test_the_level_of_exponential_powers_is_known_whatever_their_mean():
    evenly = (np.arange(200_000) + 0.5) / 200_000
    power = (-1.7 * np.log(evenly)).astype("f4")
    ccdf = levels.over_mean(jax.jit(levels.shares_above)(power), 1.7)
    np.testing.assert_allclose(ccdf, np.exp(-(10 ** (levels.LEVELS_DB / 10))), atol=2e-5)
    level_db, stderr = levels.peak_level_db(ccdf, stderr=ccdf / 10)
    assert level_db == pytest.approx(GAUSSIAN_DB, abs=0.005)
    assert stderr == pytest.approx(10 / np.log(10) * 0.1 / np.log(1000), rel=0.05)


@pytest.mark.quick
def test_a_constant_envelope_with_silence_has_no_sample_above_its_own_level():
    power = np.array([0, 1 - 1e-7, 1, 1 + 1e-7], "f4")
    above = jax.jit(levels.shares_above)(power)
    np.testing.assert_array_equal(above, 0.75 * (levels.COUNTED_DB < 0))


@pytest.mark.quick
@pytest.mark.parametrize("slots", [1, 20])
def test_the_spectrum_of_a_tone_is_the_integral_of_a_dirichlet_kernel(slots):
    """The tone is on the top subcarrier of 3, and one subcarrier above the band's centre."""
    samples = 12 * slots
    tone = waveform.e(2 * np.arange(samples) / 12).astype("c8")
    by_bin = np.asarray(jax.jit(spectrum.energy_by_bin, static_argnums=(1, 2))(tone, 3, 1))

    def density(f):
        return (samples * np.sinc((f - 1) * slots) / np.sinc((f - 1) / 12)) ** 2 / 12

    expected = [quad(density, low, low + 3, limit=500)[0] for low in (-1.5, -4.5, 1.5)]
    np.testing.assert_allclose(spectrum.energy_by_band(by_bin, 1), expected, rtol=2e-3)
    assert by_bin.sum() == pytest.approx(samples, rel=1e-5)
    assert abs(spectrum.frequencies(oj.Grid(3, slots, 1))[by_bin.argmax()] - 1) == 1 / 8


@pytest.mark.parametrize(
    ("scheme", "qpsk", "qam16"),
    [(oj.DFTsOFDM(6, cp=0), 5.48, 6.35), (oj.DelayGuard(6, 0), 14.46, 14.54)],
    ids=["dft_s_ofdm", "gb_delay"],
)
def test_back_offs_on_the_papers_grid(scheme, qpsk, qam16, compilations):
    """The references are from 3000 frames, so they are as uncertain as the back-offs."""
    for bits, expected in ((2, qpsk), (4, qam16)):
        found = peaks_of(scheme, oj.Grid(), Pilots(), MODULATIONS[bits]).papr_db
        np.testing.assert_allclose(found, np.full(6, expected), atol=0.06, strict=True)
    assert len(compilations) <= 1


def test_each_user_has_its_own_back_off(monkeypatch):
    """One subcarrier in every slot, one in every other slot, and two that add up in every slot."""
    monkeypatch.setattr(backoff, "SAMPLES", 2**14)
    scheme = oj.Custom([[0, 1, 2, 2], [0, -1, 2, 2]], "tf")
    monkeypatch.setattr(backoff, "_known_peaks", backoff._known_peaks.__wrapped__)
    found = peaks_of(scheme, SMALL, Pilots(), "qpsk").papr_db
    assert found.tolist() == [0, 3.01, 3.01]


@pytest.mark.quick
@pytest.mark.parametrize(
    "ask",
    [
        lambda **limit: oj.simulate(oj.OTFS(), **limit),
        lambda **limit: oj.optimize(oj.OTFS(), **limit),
        lambda **limit: oj.rank(2, **limit),
        lambda **limit: oj.spectral_efficiency(oj.OTFS(), SMALL, STILL, 0, **limit),
    ],
)
def test_the_se_refuses_the_peak_limit(ask):
    with pytest.raises(ValueError, match=r"power_limit=peak: .* task=errors.* metric=throughput"):
        ask(power_limit="peak")
