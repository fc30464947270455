"""DFT-s-OFDM and CP-OTFS: against the integrated waveform and OFDMA, and fast against exact."""

import numpy as np
import pytest
import waveform
from support import random_paths

import otfsjax as oj
from otfsjax._transmitter.pilots import Pilots, place_pilots

SPREAD = [oj.DFTsOFDM(2, cp=9e-6), oj.CPOTFS(2, cp=9e-6)]
GRID = oj.Grid(6, 3)
each_scheme = pytest.mark.parametrize("scheme", SPREAD, ids=lambda scheme: scheme.name)


@pytest.mark.usefixtures("x64")
@each_scheme
def test_spreading_keeps_the_optimal_se_of_ofdma_and_changes_that_of_lmmse(scheme):
    paths = random_paths(np.random.default_rng(0), 2)

    def integrated(scheme, receiver):
        return waveform.spectral_efficiency(scheme, GRID, paths, 15, "rect", receiver, [0, 0])

    ofdma = oj.OFDMA(2, cp=scheme.cp)
    optimal, lmmse = (
        oj.spectral_efficiency(scheme, GRID, paths, 15, receiver=receiver)[0]
        for receiver in ("optimal", "lmmse")
    )
    np.testing.assert_allclose(optimal, integrated(ofdma, "optimal"), rtol=1e-10)
    np.testing.assert_allclose(lmmse, integrated(scheme, "lmmse"), rtol=1e-10)
    assert (abs(lmmse - integrated(ofdma, "lmmse")) > 1e-3).all()


@pytest.mark.quick
@pytest.mark.parametrize("width", [1, 2, 3, 6, 7, 9, 12, 50])
def test_a_slot_of_zadoff_chu_pilots_is_flat_on_its_subcarriers_and_has_low_peaks(width):
    scheme, grid = oj.DFTsOFDM(2), oj.Grid(2 * width, 3)
    placed = place_pilots(Pilots(csi="pilot", pilot_slots=1), scheme, grid, user=1)
    patterns, _ = waveform.symbols(scheme, grid.M, grid.N, 1)
    cells = patterns @ placed.values
    assert np.allclose(abs(cells), np.outer([0, 1, 0], np.repeat([0, 1], width)))
    power = abs(waveform.transmit(cells[..., None], np.arange(1, 2, 1e-3), prefix=0)) ** 2
    assert power.max() < 2.34 * power.mean()  # 3.7 dB, which three subcarriers nearly reach


@pytest.mark.parametrize(
    ("scheme", "csi"), [(SPREAD[0], "pilot"), (SPREAD[1], "perfect")], ids=["dft_s_ofdm", "cp_otfs"]
)
def test_the_fast_solver_agrees_with_the_exact_one(scheme, csi):
    options = {"snr_db": 12, "draws": 100, "nu_max": 900, "csi": csi, "modulation": "16qam"}
    exact, fast = (
        oj.error_rates(scheme, oj.Grid(16, 6), solver=solver, **options)
        for solver in ("exact", "fast")
    )
    assert 0.01 < exact.ber < 0.15
    np.testing.assert_allclose(fast.ber, exact.ber, rtol=0.03)
    np.testing.assert_allclose(fast.bicm_se, exact.bicm_se, rtol=0.01)


@pytest.mark.quick
@each_scheme
def test_what_does_not_suit_them_is_refused_by_name(scheme):
    with pytest.raises(ValueError, match=f"receiver=one_tap: scheme={scheme.name} does not take"):
        oj.simulate(scheme, GRID, receiver="one_tap")
    with pytest.raises(ValueError, match=f"Q=2: scheme={scheme.name} needs a Q that divides M=7"):
        oj.simulate(scheme, oj.Grid(7, 3))


@pytest.mark.quick
@each_scheme
def test_users_own_bands_of_subcarriers(scheme):
    ax = oj.plot_allocation(scheme, GRID)
    assert ax.get_xlabel() == "Subcarrier, m"
    assert ax.images[0].get_array().tolist() == [[0, 0, 0, 1, 1, 1]] * 3
