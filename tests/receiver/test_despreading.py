"""One tap for DFT-s-OFDM and CP-OTFS, against the textbook receiver and against LMMSE."""

import jax
import numpy as np
import pytest
import waveform

import otfsjax as oj
from otfsjax import phy

SCHEMES = pytest.mark.parametrize("kind", [oj.DFTsOFDM, oj.CPOTFS], ids=lambda kind: kind.name)
pytestmark = pytest.mark.usefixtures("x64")


def detected(link, paths, snr_db):
    bits = np.random.default_rng(0).integers(2, size=(link.scheme.Q, link.bits))
    received = link.channel(link.transmit(bits), paths, snr_db, jax.random.key(0))
    is_known = not link.pilots.any()
    estimate = link.estimate(received, snr_db, paths if is_known else None)
    return np.asarray(received), link.detect(received, estimate, snr_db), bits


@SCHEMES
def test_it_is_mmse_in_each_cell_and_then_the_inverse_spreading(kind):
    scheme, grid, channel = kind(1), oj.Grid(6, 4), {"nu_max": 3000, "antennas": 2}
    paths, rho = oj.draw_paths(1, **channel), 100
    link = phy.Link(scheme, grid, detector="one_tap", **channel)
    received, (estimate, variance), _ = detected(link, paths, 20.0)

    U = waveform.symbols_in_order(scheme, 6, 4, 0).reshape(24, 24)
    cells = np.eye(24).reshape(4, 6, 24)
    H = rho**0.5 * waveform.arriving_grids(scheme, grid, paths, 0, cells, "rect")
    taps = np.einsum("acc->ca", H)
    covariance = np.eye(2) + np.einsum("acs,bcs->cab", H, H.conj())
    weights = np.linalg.solve(covariance, taps[..., None])[..., 0].conj()
    gain = abs(U.T) ** 2 @ (weights * taps).sum(1).real
    despread = U.conj().T @ (weights * (U @ received[0].T)).sum(1)
    np.testing.assert_allclose(estimate[0], despread / gain, atol=1e-8)
    np.testing.assert_allclose(variance[0], 1 / gain - 1, atol=1e-8)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (oj.CPOTFS, {"solver": "fast"}),
        (oj.DFTsOFDM, {"solver": "exact", "csi": "pilot", "pilot_layout": "dmrs"}),
        (oj.CPOTFS, {"solver": "fast", "csi": "pilot", "pilot_layout": "dmrs"}),
        (oj.CPOTFS, {"solver": "exact", "csi": "pilot", "pilot_layout": "dmrs"}),
    ],
    ids=["fast", "dmrs-dft", "dmrs-fast", "dmrs-exact"],
)
def test_where_nothing_leaks_it_is_lmmse(kind, options):
    channel = {"channel": oj.Profile([0, 4e-6], [0, 0]), "nu_max": 600, "antennas": 2}
    link = phy.Link(
        kind(2), oj.Grid(24, 14), detector="one_tap", pulse="ideal", **channel, **options
    )
    paths = oj.draw_paths(2, **channel)
    (_, found, _), (_, expected, _) = (
        detected(each, paths, 10.0) for each in (link, link.replace(detector="lmmse"))
    )
    # LMMSE also knows how the estimate's error is correlated.
    np.testing.assert_allclose(found.variance, expected.variance, rtol=0.05)
    assert np.mean(abs(found.estimate - expected.estimate) ** 2 / expected.variance) < 0.02


@pytest.mark.parametrize("solver", ["exact", "fast"])
def test_around_a_dd_pilot_its_variance_is_honest(solver):
    channel = {"channel": oj.Profile([0, 2e-6], [0, 0]), "nu_max": 300}
    options = {"csi": "pilot", "pilot_guard": 2, "detector": "one_tap", "solver": solver}
    link, ratios = phy.Link(oj.CPOTFS(1), oj.Grid(24, 6), **options, **channel), []
    for seed in range(12):
        _, (estimate, variance), bits = detected(link, oj.draw_paths(1, seed=seed, **channel), 12.0)
        ratios.append(abs(estimate - link.constellation.map(bits)) ** 2 / variance)
    assert 0.8 < np.mean(ratios) < 1.25


@pytest.mark.quick
def test_it_is_refused_for_other_spreadings():
    with pytest.raises(ValueError, match=r"detector=one_tap: scheme=otfs .* dft_s_ofdm or cp_otfs"):
        phy.Link(oj.OTFS(), detector="one_tap")
    link = phy.Link(oj.DFTsOFDM(1), oj.Grid(4, 2), detector="one_tap")
    with pytest.raises(ValueError, match=r"detector=one_tap: .*your patterns"):
        link.replace(patterns=np.eye(8).reshape(1, 2, 4, 8))
