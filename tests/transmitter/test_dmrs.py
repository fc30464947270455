"""5G's grid: against Sionna's transmitter, and against the standard's formulas as they stand."""

import hashlib
import json

import numpy as np
import pytest
from support import DATA

import otfsjax as oj
from otfsjax import phy

SIONNA = json.loads((DATA / "pusch.json").read_text())["grids"]
DMRS = {"csi": "pilot", "pilot_layout": "dmrs"}
# These only send, so they take the receiver that has no set-up.
SENDS = {"csi": lambda *_: None, "pilot_layout": "dmrs", "channel": "awgn", "solver": "exact"}


def sent_grids(link, bits):
    """With a power of 1 in a cell of data."""
    return np.asarray(link.modulate(link.transmit(bits))) / np.sqrt(link.scheme.Q)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("case", SIONNA, ids=lambda case: str(case["size"]))
def test_the_grid_is_sionnas(case):
    user, width = case["user"], 12 * case["blocks"]
    keys = {key: case[key] for key in ("pilot_slots", "mcs_table", "mcs")}
    options = SENDS | ({} if user else {"solver": "fast"})
    link = phy.Link(oj.OFDMA(user + 1), oj.Grid(width * (user + 1), 14), **keys, **options)
    assert link.bits == case["size"]
    bits = np.random.RandomState(case["blocks"]).randint(2, size=link.bits)
    cells = sent_grids(link, [bits] * (user + 1))[user, :, -width:]
    if user:
        cells[~cells[:, 1::2].any(1)] = 0
    rounded = np.round(64 * np.stack([cells.real, cells.imag])).astype(np.int8)
    assert hashlib.sha256(rounded.tobytes()).hexdigest() == case["sha256"]


@pytest.mark.quick
@pytest.mark.parametrize("c_init", [0, 3 * 2**15 + 7, 2**31 - 1])
def test_the_gold_sequence_is_the_standards_recursion(c_init):
    x1, x2 = [1] + [0] * 30, [c_init >> bit & 1 for bit in range(31)]
    for n in range(1600 + 9000):
        x1.append((x1[n + 3] + x1[n]) % 2)
        x2.append((x2[n + 3] + x2[n + 2] + x2[n + 1] + x2[n]) % 2)
    expected = [(x1[n + 1600] + x2[n + 1600]) % 2 for n in range(9000)]
    assert phy.gold_sequence(c_init, 9000).tolist() == expected


@pytest.mark.quick
def test_users_share_out_the_sequence_of_the_whole_band():
    grid = oj.Grid(72, 14)
    np.testing.assert_array_equal(phy.dmrs(oj.OFDMA(3), grid).sum(0), phy.dmrs(oj.OFDM(), grid)[0])


@pytest.mark.quick
@pytest.mark.parametrize(
    ("length", "prime", "root"),
    [(30, 31, 1), (36, 31, 1), (48, 47, 2), (150, 149, 5), (1638, 1637, 53)],
)
def test_transform_precoding_has_a_zadoff_chu_sequence(length, prime, root):
    cells = phy.dmrs(oj.DFTsOFDM(2), oj.Grid(4 * length, 14), pilot_slots=1)[1]
    m = np.arange(length) + 1 if length == 30 else np.arange(length) % prime
    expected = np.sqrt(2) * np.exp(-1j * np.pi * root * m * (m + 1) / prime)
    np.testing.assert_allclose(cells[2, 2 * length :: 2], expected, atol=1e-9)
    assert np.count_nonzero(cells) == length


@pytest.mark.quick
@pytest.mark.parametrize("length", [6, 12, 18, 24])
def test_the_short_sequences_have_the_low_peaks_that_they_were_found_for(length):
    sequence = phy.dmrs(oj.DFTsOFDM(1), oj.Grid(2 * length, 14))[0, 2, ::2]
    np.testing.assert_allclose(sequence**4, -4)
    power = abs(np.fft.ifft(sequence, 16 * length)) ** 2
    assert 10 * np.log10(power.max() / power.mean()) < 3.1


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("scheme", [oj.DFTsOFDM(2), oj.CPOTFS(2)], ids=lambda scheme: scheme.name)
def test_spread_data_lie_around_the_dmrs(scheme):
    grid, data_slots = oj.Grid(24, 14), [0, 1, 3, 4, 5, 6, 7, 8, 9, 10, 12, 13]
    link = phy.Link(scheme, grid, pilot_slots=2, **SENDS)
    bits = np.random.default_rng(0).integers(2, size=(2, link.bits))
    expected = phy.dmrs(scheme, grid, pilot_slots=2)
    for user, own in enumerate(bits):
        data = ((1 - 2 * own[::2]) + 1j * (1 - 2 * own[1::2])).reshape(12, 12).T / np.sqrt(2)
        data = np.fft.ifft(data, axis=0, norm="ortho") if scheme.name == "cp_otfs" else data
        expected[user, data_slots, 12 * user : 12 * user + 12] = np.fft.fft(data, norm="ortho")
    np.testing.assert_allclose(sent_grids(link, bits), expected, atol=1e-12)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("scheme", "grid", "options", "message"),
    [
        (oj.OTFS(), (12, 14), {}, "pilot.layout=dmrs: scheme=otfs cannot carry it"),
        (oj.Zak(1, 1), (12, 14), {}, "pilot.layout=dmrs: scheme=zak cannot carry it"),
        (oj.OFDM(), (12, 18), {}, "pilot.layout=dmrs: it needs N=14, not N=18"),
        (oj.CPOTFS(2), (36, 14), {}, "pilot.layout=dmrs: .*Make M a multiple of 24"),
        (oj.OFDM(), (12, 14), {"pilot_slots": 5}, "pilot.slots=5: pilot.layout=dmrs has 1 to 4"),
        (oj.OFDM(), (12, 14), {"pilot_energy": 0.25}, "pilot.energy=0.25: pilot.layout=dmrs has"),
        (oj.CPOTFS(1), (12, 14), {"pilot_guard": 2}, "pilot.guard=2: pilot.layout=dmrs has"),
        (oj.OFDM(), (12, 14), {"csi": "perfect"}, "pilot.layout=dmrs: it needs csi=pilot"),
    ],
)
def test_what_cannot_carry_it_is_refused(scheme, grid, options, message):
    for task in (oj.error_rates, oj.papr, phy.Link):
        with pytest.raises(ValueError, match=message):
            task(scheme, oj.Grid(*grid), **DMRS | options)


def test_the_command_refuses_only_an_energy_that_was_typed(cli):
    line = ["task=papr", "scheme=ofdm", "M=12", "N=14", "csi=pilot", "pilot.layout=dmrs", "draws=1"]
    assert "draws=1: task=papr needs 2" in cli(*line, status=2)
    assert "pilot.energy=0.25: pilot.layout=dmrs" in cli(*line, "pilot.energy=0.25", status=2)
