"""pi/2-BPSK: the standard's points, their low peaks, and BPSK's errors under every detector."""

import numpy as np
import pytest
from scipy.special import erfc
from support import SMALL

import otfsjax as oj
from otfsjax import phy
from otfsjax._engine.runner import Runner
from otfsjax._tasks.errors.coded.frames import CodedFrames
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.of_link import job_of_link


def by_the_standard(bits):
    """TS 38.211, 5.1.1."""
    return (
        np.exp(0.5j * np.pi * (np.arange(len(bits)) % 2)) * (1 - 2 * bits) * (1 + 1j) / np.sqrt(2)
    )


@pytest.mark.parametrize("name", ["pi2_bpsk", "pi/2-bpsk", "π/2-BPSK"])
def test_the_constellation_maps_and_demaps_in_turn(name):
    constellation, bits = phy.Constellation.qam(name), np.array([0, 0, 1, 1, 0])
    symbols = by_the_standard(bits)
    np.testing.assert_allclose(constellation.map(bits), symbols, atol=1e-6)
    np.testing.assert_allclose(constellation.llrs(symbols, 0.5), 8 * (1 - 2 * bits), atol=1e-5)
    np.testing.assert_allclose(constellation.moments(99.0 * (1 - 2 * bits))[0], symbols, atol=1e-6)


def test_the_tables_with_transform_precoding_send_it_in_the_order_of_time():
    keys = {"csi": lambda *_: None, "pilot_layout": "dmrs", "mcs": 0, "mcs_table": "tp1"}
    link = phy.Link(oj.DFTsOFDM(1), oj.Grid(12, 14), **keys)
    message = np.arange(link.bits) % 3 == 0
    coded = np.asarray(oj.TransportBlock(132, "pi2_bpsk", 240 / 1024).encode(message, rv=2))
    expected = by_the_standard(1.0 * (coded ^ phy.gold_sequence(2**15, 132)))
    cells = np.delete(link.modulate(link.transmit(message[None], rv=2))[0], [2, 7, 11], 0)
    np.testing.assert_allclose(np.fft.ifft(cells, norm="ortho").ravel(), expected, atol=1e-5)


def test_its_peaks_are_below_those_of_bpsk_and_qpsk():
    pi2, *others = (
        oj.papr(oj.DFTsOFDM(1), oj.Grid(48, 2), modulation=name, draws=300).papr_db.item()
        for name in ("pi2_bpsk", "bpsk", "qpsk")
    )
    assert pi2 < min(others) - 1


@pytest.mark.parametrize(
    ("detector", "solver"),
    [("lmmse", "exact"), ("one_tap", "exact"), ("ep", "exact"), ("oamp", "fast")],
)
def test_it_has_the_errors_of_bpsk_on_awgn(detector, solver):
    options = {"modulation": "pi2_bpsk", "channel": "awgn", "detector": detector, "solver": solver}
    result = oj.error_rates(oj.DFTsOFDM(1), SMALL, snr_db=0, draws=1000, **options)
    assert abs(result.ber - erfc(1) / 2) < 3.5 * result.ber_stderr


@pytest.mark.parametrize("solver", ["exact", "fast"])
def test_a_link_keeps_the_turns_in_its_model_and_with_its_constellation(solver):
    link = phy.Link(oj.OTFS(), SMALL, modulation="pi2_bpsk", solver=solver)
    bits, paths = np.arange(8)[None] % 3 == 0, oj.draw_paths(1)
    symbols = link.transmit(bits)
    np.testing.assert_allclose(symbols[0], by_the_standard(1.0 * bits[0]), atol=1e-6)
    again = phy.Link(oj.OTFS(), SMALL, solver=solver).replace(constellation=link.constellation)
    np.testing.assert_allclose(again.transmit(bits), symbols)
    received = link.channel(symbols, paths, 30.0)
    estimate, _ = phy.lmmse(
        *link.linear_model(received, link.estimate(received, 30.0, paths), 30.0)
    )
    np.testing.assert_allclose(estimate, link.constellation.points[1 * bits[0]], atol=0.1)


def test_a_checkpoint_tells_it_from_the_same_points_unturned():
    link = phy.Link(oj.OTFS(), SMALL)
    links = [link.replace(constellation=phy.Constellation.qam(n)) for n in ("bpsk", "pi2_bpsk")]
    plain, turned = (job_of_link(each, SMALL, {}).settings() for each in links)
    assert (plain["modulation"], turned["modulation"]) == ("custom", "pi2_bpsk")


def test_under_the_best_mcs_only_bpsk_is_turned():
    job = ErrorsJob.of(oj.OFDM(), oj.Grid(24, 8), mcs="best", mcs_table="tp1", detector="one_tap")
    coded = CodedFrames(job)
    coded.prepare(Runner(job.scenario.machine, coded.demand()), set(job.modulations))
    frames = {
        bits: coded._prepared[coded._receiver_for(bits)].shared.transceiver.air.frame
        for bits in job.modulations
    }
    assert {bits: frame.phases is not None for bits, frame in frames.items()} == {
        1: True,
        2: False,
        4: False,
        6: False,
    }
