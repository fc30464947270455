"""Spikes in fewer samples than papr_db sees."""

import re

import numpy as np
import pytest

import otfsjax as oj
from otfsjax._peaks import backoff, levels
from otfsjax._peaks.spikes import Peaks, spike_warning
from otfsjax._transmitter.pilots import Pilots

WIDE = oj.Grid(2048, 2)
SPIKY = {"csi": "pilot", "pilot_guard": 200}


@pytest.fixture
def few_samples(monkeypatch):
    monkeypatch.setattr(backoff, "SAMPLES", 2**17)
    yield
    backoff._known_peaks.cache_clear()


def percent(warned):
    (warning,) = (each for each in warned if each.category is UserWarning)  # not the collector's
    return int(re.search(r"(\d+)% of user 0's energy", str(warning.message))[1])


def test_both_tasks_give_the_energy_above_the_level(few_samples):
    """Against the time signal of a frame that is laid out here."""
    symbols = np.random.default_rng(0).choice([1, 1j, -1, -1j], (2048, 2))
    symbols[824:1225] = 0
    symbols[1024, 1] = np.sqrt(np.count_nonzero(symbols) / 3)
    power = abs(np.asarray(oj.time_signal(oj.OTFS(), WIDE, symbols.reshape(1, -1)))) ** 2
    expected = 100 * power[power > np.quantile(power, 0.999)].sum() / power.sum()

    with pytest.warns(UserWarning, match="misses the spikes of otfs") as warned:
        oj.papr(oj.OTFS(), WIDE, draws=8, **SPIKY)
    assert percent(warned) == pytest.approx(expected, abs=1)
    for _ in ("measured", "cached"):
        with pytest.raises(UserWarning, match="power_limit=peak charges too little") as raised:
            oj.error_rates(oj.OTFS(), WIDE, power_limit="peak", snr_db=0, **SPIKY)
        assert f"{percent(warned)}% of" in str(raised.value)
    with pytest.raises(UserWarning, match="power_limit=peak charges too little"):
        ranking = {"metric": "throughput", "mcs": 0, "snr_db": 0, "candidates": "otfs"}
        oj.rank(1, WIDE, power_limit="peak", **ranking, **SPIKY)


@pytest.mark.quick
@pytest.mark.parametrize("spike", [0, 500, 50_000])
def test_the_energy_above_the_level_counts_spikes_of_any_height(spike):
    power = -np.log((np.arange(200_000) + 0.5) / 200_000)
    power[-2:] += spike
    level = np.quantile(power, 0.999)
    counted = np.array([(power > 10 ** (db / 10)).mean() for db in levels.COUNTED_DB])
    beyond = float(levels.power_beyond(power.astype("f4")))
    level_db = 10 * np.log10(level / power.mean())
    found = levels.share_of_energy_above(level_db, counted, beyond, power.mean())
    assert found == pytest.approx(power[power > level].sum() / power.sum(), rel=0.01)


@pytest.mark.quick
@pytest.mark.parametrize("duty", [1, 1 / 6, 1 / 64])
def test_bursts_of_gaussian_noise_hide_nothing(duty):
    level = np.log(1000 * duty) / duty
    peaks = Peaks(np.array([10 * np.log10(level)]), np.array([(level + 1 / duty) / 1000]))
    assert spike_warning(oj.OFDM(), peaks) is None


@pytest.mark.parametrize("scheme", [oj.OFDM(), oj.DFTsOFDM(1)], ids=str)
def test_slots_of_pilots_hide_nothing(scheme, few_samples):
    peaks = backoff.peaks_of(scheme, WIDE, Pilots(csi="pilot", pilot_slots=1), "qpsk")
    assert spike_warning(scheme, peaks) is None
