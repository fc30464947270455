"""Kronecker products and slots give the exact receiver's numbers, which dense matrices define."""

import jax
import numpy as np
import pytest
from support import prepared_errors, random_paths
from waveform import arriving_grids, symbols_in_order

import otfsjax as oj
from otfsjax._engine import keeping, kernels
from otfsjax._receiver.estimators.base import of_user
from otfsjax._receiver.estimators.modes import DenseModes, KroneckerModes
from otfsjax._receiver.models.slots import SlotSolver
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.slot_layout import SlotLayout
from otfsjax._uplink.tf_waveform import TFWaveform
from otfsjax._uplink.uplink import Uplink

pytestmark = pytest.mark.filterwarnings("ignore:pilot.guard=")

GRID, SLOT = oj.Grid(8, 4), oj.Grid(12, 14)
UNEQUAL = oj.Custom(np.tile([0, 0, 0, 0, 0, 1, 1, 1], (4, 1)), "dd")
JOB = {"csi": "pilot", "nu_max": 1500, "snr_db": [-10, 20, 50], "draws": 6}


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("scheme", "pulse"),
    [(oj.IDDMA(2, 2), "rect"), (oj.OFDMA(2), "rect_sampled"), (UNEQUAL, "ideal")],
    ids=["iddma", "ofdma", "unequal"],
)
def test_kronecker_sums_are_the_integrated_waveforms_matrices(scheme, pulse):
    paths = random_paths(np.random.default_rng(0), scheme.Q, antennas=[1])
    own = oj.Paths(paths.gain[1, :, 0], paths.delay[1], paths.doppler[1])
    sent = symbols_in_order(scheme, GRID.M, GRID.N, 1)
    arriving = np.asarray(arriving_grids(scheme, GRID, paths, 1, sent, pulse))[0]
    for user, sums in enumerate(waveform_of(Uplink(scheme, GRID, pulse)).kronecker_sums(1, own)):
        matched = symbols_in_order(scheme, GRID.M, GRID.N, user).reshape(len(arriving), -1)
        expected = matched.conj().T @ arriving
        found = np.array(jax.jit(type(sums).dense)(sums)).sum(0)
        found[tuple(map(slice, expected.shape))] -= expected
        assert abs(found).max() < 1e-12


def receiver_of(scheme, grid, **options):
    return prepared_errors(scheme, grid, **JOB | options).prepared.shared.transceiver


@pytest.mark.parametrize(
    ("scheme", "grid", "options", "has_slots"),
    [
        (oj.OTFS(), GRID, {"antennas": 2, "modulation": "16qam"}, True),
        (oj.IDDMA(2, 2), GRID, {"power_db": [0, 5, -3, 0], "channel_rays": 20}, True),
        (oj.ITFMA(2, 2), GRID, {"cfo_hz": 200, "timing_offset": 1e-6}, True),
        (oj.OFDMA(2), GRID, {"pilot_slots": 2, "pulse": "rect_sampled"}, True),
        (oj.DFTsOFDM(2), GRID, {"pilot_slots": 1, "modulation": "pi2_bpsk"}, True),
        (oj.CPOTFS(1), SLOT, {"pilot_layout": "dmrs", "nu_max": 300, "pulse": "ideal"}, True),
        (oj.DopplerGuard(2, 0), GRID, {}, False),
        (UNEQUAL, GRID, {"pilot_guard": 0, "detector": "oamp"}, False),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_errors_and_estimates_are_those_of_dense_matrices(
    scheme, grid, options, has_slots, monkeypatch
):
    _, _, estimator, solver, *_ = receiver_of(scheme, grid, **options)
    assert isinstance(solver, SlotSolver) == has_slots
    assert isinstance(getattr(estimator, "exact", estimator).modes, KroneckerModes)
    found = oj.error_rates(scheme, grid, **JOB | options)
    keeping._held.clear()
    monkeypatch.setattr(TFWaveform, "is_separable", False)
    assert isinstance(receiver_of(scheme, grid, **options).estimator.modes, DenseModes)
    expected = oj.error_rates(scheme, grid, **JOB | options)
    assert found.user_ber.equals(expected.user_ber) and found.bit_errors[0] > 0
    for name in ("bicm_se", "nmse"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-7)


@pytest.mark.parametrize("machine", ["gpu", "float32"])
def test_slots_on_the_gpus_path_and_in_float32(machine, monkeypatch):
    job = JOB | {"antennas": 2, "modulation": "16qam", "snr_db": [-30, 10, 30]}
    expected = oj.error_rates(oj.OTFS(), GRID, **job)
    monkeypatch.setattr(kernels, "takes_batches", lambda _: machine == "gpu")
    precision = "float32" if machine == "float32" else "float64"
    found = oj.error_rates(oj.OTFS(), GRID, **job, precision=precision)
    assert found.bit_errors.equals(expected.bit_errors)
    np.testing.assert_allclose(found.bicm_se, expected.bicm_se, atol=1e-4)


@pytest.mark.quick
def test_data_that_are_uneven_over_doppler_bins_have_no_slots():
    errors = prepared_errors(oj.OTFS(), GRID, **JOB)
    uplink, frame = errors.job.sent_uplink, errors.job.widest_frame
    layout = of_user(SlotLayout.of(uplink, frame), 0)
    assert np.isclose((layout.amplitude**2).sum(), (frame.amplitude**2).sum())
    for first in (0, 0.5):
        uneven = frame.amplitude * np.r_[first, np.ones(31)]
        assert SlotLayout.of(uplink, frame._replace(amplitude=uneven)) is None
