"""The amplifier's back-offs and its spectrum: against reference values, and a model in NumPy."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal
import waveform
from support import PAIR, SMALL, SMALL_KEYS, read_rows

import otfsjax as oj
from otfsjax import phy
from otfsjax._peaks.amplifier.search import _highest_drive

BAND = oj.Grid(288, 14)
REFERENCE_DB = -2.74  # below saturation, for a smoothness of 2


def amplified(scheme=PAIR, grid=SMALL, **options):
    return oj.papr(scheme, grid, **{"power_limit": "amplifier", "draws": 2} | options)


# The values are those of an independent model in NumPy, which is good to about 0.1 dB.
@pytest.mark.parametrize(
    ("scheme", "modulation", "backoff_db", "limit"),
    [
        (oj.DFTsOFDM(1, shaping=0.28), "pi2_bpsk", -1.20, "saturation"),
        (oj.DFTsOFDM(1, shaping=0.28, extension=0.25), "qpsk", -0.88, "saturation"),
        (oj.DFTsOFDM(1), "qpsk", 1.00, "aclr"),
        (oj.DFTsOFDM(1), "16qam", 1.63, "aclr"),
        (oj.DFTsOFDM(1), "256qam", 3.21, "evm"),
        (oj.OFDMA(6), "qpsk", 0.02, "evm"),
    ],
    ids=str,
)
def test_back_offs_match_the_references(scheme, modulation, backoff_db, limit):
    found = amplified(scheme, BAND, modulation=modulation).isel(user=0)
    assert found.backoff_db == pytest.approx(backoff_db, abs=0.1)
    assert found.binding_limit == limit
    most_evm = {"pi2_bpsk": 0.3, "qpsk": 0.175, "16qam": 0.125, "256qam": 0.035}[modulation]
    assert found.evm <= most_evm
    assert found.amplifier_aclr_db >= 30
    assert (found.evm > 0.99 * most_evm) == (limit == "evm")
    assert (found.amplifier_aclr_db < 30.05) == (limit == "aclr")


def test_with_a_dd_pilot_the_figures_are_those_of_a_model_in_numpy():
    scheme, grid, frames = oj.IDDMA(1, 2), oj.Grid(16, 4), 3000
    found = amplified(scheme, grid, csi="pilot", amplifier_backoff_db=5).isel(user=1)
    link = phy.Link(scheme, grid, csi="pilot", channel="rayleigh", nu_max=0)
    is_data, pilots = np.asarray(link.is_data[1]), np.asarray(link.pilots[1])
    data = np.random.default_rng(0).choice([1, 1j, -1, -1j], (frames, 32)) * np.exp(0.25j * np.pi)
    symbols = pilots + is_data * data * np.sqrt(0.75 * 64 / is_data.sum())
    patterns = waveform.symbols_in_order(scheme, 16, 4, 1)
    waves = waveform.transmit(patterns, np.arange(256) / 64, 0) / 4
    x = symbols @ waves.T

    def output_db(drive_db):
        return 10 * np.log10(np.mean(abs(waveform.rapp(10 ** (drive_db / 20) * x)) ** 2))

    drives = np.arange(-10, 0)
    drive_db = np.interp(REFERENCE_DB - 5, list(map(output_db, drives)), drives)
    y = waveform.rapp(10 ** (drive_db / 20) * x)
    linear = np.vdot(x, y) / np.vdot(x, x) * x
    sizes = [np.linalg.norm((part @ waves.conj())[:, is_data]) for part in (y - linear, linear)]
    assert found.evm == pytest.approx(sizes[0] / sizes[1], rel=0.02)
    at, density = scipy.signal.welch((y - linear).ravel(), 4, nperseg=4096, return_onesided=False)
    offsets = (at - 7.5 / 16 + 2) % 4 - 2  # in bands
    leaked = max(density[abs(side * offsets - 1 / 0.9) < 0.5].sum() / 1024 for side in (1, -1))
    expected_db = 10 * np.log10(np.mean(abs(y) ** 2) / leaked)
    assert found.amplifier_aclr_db == pytest.approx(expected_db, abs=0.15)
    assert (found.backoff_db, found.binding_limit) == (5, "none")


def test_a_users_function_in_any_scale_and_phase_gives_what_rapps_model_gives():
    def mine(samples):
        return 5j * samples / (1 + jnp.abs(samples) ** 6) ** (1 / 6)

    options = {"amplifier_min_aclr_db": 35, "draws": 20}
    own, built_in = (
        amplified(amplifier=mine, **options),
        amplified(amplifier_smoothness=3, **options),
    )
    for name in ("backoff_db", "evm", "amplifier_aclr_db", "psd", "distortion_psd"):
        np.testing.assert_allclose(own[name], built_in[name], rtol=1e-6)
    assert (own.amplifier_aclr_db >= 35).all()
    assert own.attrs["amplifier"] == "mine"
    assert "amplifier_smoothness" not in own.attrs


def test_the_spectrum_is_that_after_the_amplifier_and_is_drawn():
    scheme, options = oj.DFTsOFDM(1), {"draws": 30, "modulation": "16qam"}
    linear, found = oj.papr(scheme, BAND, **options), amplified(scheme, BAND, **options)
    np.testing.assert_array_equal(found.ccdf, linear.ccdf)
    is_adjacent = abs(found.frequency / (288 * 15e3) - 1 / 0.9) < 0.5
    whole, before, added = (
        float(density.where(is_adjacent).sum()) * 15e3 / 4
        for density in (found.psd, linear.psd, found.distortion_psd)
    )
    assert added == pytest.approx(1e-3, rel=0.06)  # the limit binds
    assert whole == pytest.approx(before + added, rel=0.1)
    assert "distortion_psd" not in linear
    ax = oj.plot_papr([linear, found], y="psd")
    assert len(ax.lines) == 3
    assert "distortion" in ax.get_legend().get_title().get_text()


@pytest.mark.quick
@pytest.mark.parametrize("start", [0.0, -7.3, -30.0])
@pytest.mark.parametrize("slack", [lambda d: -7.126 - d, lambda d: 300 if d <= -7.126 else -np.inf])
def test_the_search_ends_just_inside_the_limit_from_any_start(slack, start):
    assert -7.15 <= _highest_drive(slack, start, (-40.0, 0.0)) <= -7.13


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"amplifier_smoothness": 0}, r"amplifier.smoothness=0: give a number above 0"),
        ({"amplifier": "rapp"}, r"amplifier=rapp: give a JAX function"),
        ({"amplifier": jnp.tanh, "amplifier_smoothness": 3}, r"smoothness=3.0: it is Rapp's"),
        ({"amplifier_backoff_db": 3, "power_limit": "average"}, r"needs power_limit=amplifier"),
        (
            {"amplifier": jnp.tanh, "power_limit": "average"},
            r"amplifier=tanh: it needs power_limit",
        ),
        ({"amplifier": jnp.real}, r"amplifier=real: it returned float64, which has no phase"),
        ({"power_limit": "peak"}, r"power_limit=peak: task=papr does not use it"),
        ({"amplifier": lambda x: x[1:]}, r"amplifier=.*: it returned the shape \(31,\)"),
    ],
)
def test_bad_settings_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        amplified(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"amplifier_min_aclr_db": 200}, r"amplifier.min_aclr_db=200.0: no back-off meets it"),
        ({"amplifier_backoff_db": -3}, r"amplifier.backoff_db=-3.0: the amplifier cannot give"),
        ({"amplifier": lambda x: x * jnp.nan}, r"amplifier=.*: it returned a NaN"),
        ({"amplifier": jnp.zeros_like}, r"amplifier=zeros_like: no back-off meets the limit"),
    ],
)
def test_what_the_amplifier_cannot_do_is_reported_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        amplified(**options)


@pytest.mark.quick
def test_the_se_takes_no_amplifier():
    for task in (lambda **given: oj.simulate(PAIR, **given), oj.rank):
        with pytest.raises(ValueError, match="power_limit=amplifier: the SE is that of Gaussian"):
            task(power_limit="amplifier")
    with pytest.raises(ValueError, match=r"amplifier.smoothness=3.0: metric=se does not use it"):
        oj.rank(amplifier_smoothness=3)


def test_the_command_says_which_limit_binds(cli, tmp_path):
    printed = cli(
        "task=papr",
        "power_limit=amplifier",
        *SMALL_KEYS[:3],
        "scheme=itfma",
        "draws=2",
        f"hydra.run.dir={tmp_path}",
    )
    (limit,) = {row["binding_limit"] for row in read_rows(tmp_path / "result.csv")}
    assert limit in ("aclr", "evm")
    assert f" {limit}\n" in printed
