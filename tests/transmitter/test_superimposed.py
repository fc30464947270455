"""Superimposed pilots, on the grid and in time."""

import numpy as np
import pytest
from support import complex_array

import otfsjax as oj
from otfsjax import phy
from otfsjax._tasks.rank.job import RankJob
from otfsjax._transmitter.frame import frame_of
from otfsjax._transmitter.pilots import Pilots

pytestmark = pytest.mark.usefixtures("x64")

GRID = oj.Grid(12, 6)
ON_TOP = {"csi": "pilot", "pilot_layout": "superimposed", "pilot_energy": 0.2}
WHOLE_TILES = [
    oj.IDDMA(2, 3),
    oj.ITFMA(3, 2),
    oj.OFDMA(2),
    oj.DFTsOFDM(2),
    oj.CPOTFS(2),
    oj.AFDM(1),
]
MIXED = np.linalg.qr(complex_array(np.random.default_rng(0).normal(size=(72, 72, 2))))[0]
OTHERS = [
    oj.DelayGuard(2, 1),
    oj.DopplerGuard(2, 0),
    oj.AFDM(3),
    oj.Zak(2, 1),
    oj.Custom(np.arange(72).reshape(6, 12) % 5 % 2, "dd"),
    oj.Basis([MIXED[:, :30].reshape(6, 12, 30), MIXED[:, 30:].reshape(6, 12, 42)]),
]


def frame(scheme, power_limit="average"):
    return frame_of(scheme, GRID, Pilots(**ON_TOP), [0.0], power_limit)


def pilots(scheme):
    return frame(scheme).restore(frame(scheme).pilots)


def cells(scheme):
    return np.einsum("qnmd,qd->qnm", phy.Link(scheme, GRID).patterns, pilots(scheme))


@pytest.mark.parametrize("scheme", WHOLE_TILES + OTHERS, ids=lambda scheme: scheme.name)
def test_every_symbol_has_data_and_the_pilots_have_their_share(scheme):
    found = frame(scheme)
    assert (found.is_data == found.present).all()
    np.testing.assert_allclose((abs(found.pilots) ** 2).sum(1), 0.2 * 72)
    np.testing.assert_allclose((found.amplitude**2).sum(1), 0.8 * 72)


@pytest.mark.parametrize("scheme", WHOLE_TILES, ids=lambda scheme: scheme.name)
def test_they_are_flat_over_the_users_cells(scheme):
    power = abs(cells(scheme)) ** 2
    np.testing.assert_allclose(power[power > 1e-9], 0.2 * scheme.Q)


def test_a_basis_of_a_schemes_patterns_gets_flat_pilots_too():
    basis = oj.Basis(list(phy.Link(oj.IDDMA(2, 3), GRID).patterns))
    power = abs(cells(basis)) ** 2
    np.testing.assert_allclose(power[power > 1e-9], 0.2 * 6)


@pytest.mark.parametrize("scheme", [oj.OFDM(), oj.OTFS(), oj.AFDM(1), oj.Zak(1, 1)], ids=str)
def test_their_peaks_are_low(scheme):
    power = abs(np.asarray(oj.time_signal(scheme, GRID, pilots(scheme)))) ** 2
    assert 10 * np.log10(power.max() / power.mean()) < 4  # those of random QPSK reach 7 dB


def test_the_slot_limit_counts_pilots_that_are_uneven_over_the_slots():
    scheme = oj.DopplerGuard(2, 0)
    limited, patterns = frame(scheme, "slot"), np.asarray(phy.Link(scheme, GRID).patterns)
    of_pilots = np.einsum("qnmd,qd->qnm", patterns, limited.restore(limited.pilots))
    of_data = np.einsum("qnmd,qd->qnm", abs(patterns) ** 2, limited.restore(limited.amplitude) ** 2)
    by_slot = (abs(of_pilots) ** 2 + of_data).mean(2)
    np.testing.assert_allclose(by_slot.max(1), 1)
    assert by_slot.min() < 0.9


@pytest.mark.parametrize("task", [oj.error_rates, oj.papr, phy.Link])
@pytest.mark.parametrize(("key", "value"), [("guard", 1), ("guard", 2), ("slots", 3)])
def test_settings_that_the_layout_cannot_use_are_refused(task, key, value):
    with pytest.raises(ValueError, match=f"pilot.{key}={value}: pilot.layout=superimposed"):
        task(oj.OTFS(), GRID, **ON_TOP, **{f"pilot_{key}": value})


def test_a_ranking_takes_them_for_every_candidate():
    candidates = [oj.AFDM(2), oj.OFDMA(2), OTHERS[-1]]
    job = RankJob.of(2, GRID, metric="throughput", candidates=candidates, **ON_TOP)
    assert len(job.entered.candidates) == 3
    assert not {"pilot_guard", "pilot_slots"} & job.settings().keys()


def test_the_command_refuses_only_a_guard_that_was_typed(cli, unrendered):
    keys = "task=papr scheme=otfs M=4 N=2 draws=40 csi=pilot pilot.layout=superimposed"
    assert "PAPR" in cli(*keys.split(), "hydra.run.dir=out")
    assert "pilot.guard=1: pilot.layout" in cli(*keys.split(), "pilot.guard=1", status=2)
