"""Redundancy versions and soft combining in a transport block, and the further MCS tables."""

import dataclasses
import hashlib
import json

import numpy as np
import pytest
from support import DATA

import otfsjax as oj
from otfsjax._coding.mcs import mcs_table
from otfsjax._transmitter.modulation import MODULATIONS

SIONNA = json.loads((DATA / "pusch.json").read_text())["versions"]
SHORT = oj.TransportBlock(108, "qpsk", 0.66)


@pytest.mark.parametrize("case", SIONNA, ids=lambda case: f"{case['graph']}-{case['size']}")
def test_every_version_has_sionnas_bits(case):
    block = oj.TransportBlock(case["symbols"], MODULATIONS[case["bits"]], size=case["size"])
    message = np.random.RandomState(case["size"]).randint(2, size=block.size)
    coded = [np.asarray(block.encode(message, rv=rv)) for rv in range(4)]
    assert [hashlib.sha256(bits.tobytes()).hexdigest() for bits in coded] == case["sha256"]


def noisy(versions, snr_db, blocks=40):
    rng, mean = np.random.default_rng(0), 2 * 10 ** (snr_db / 10)
    message = rng.integers(2, size=(blocks, SHORT.size))
    coded = np.stack([SHORT.encode(message, rv) for rv in versions], 1)
    return message, np.where(coded, -mean, mean) + rng.normal(0, np.sqrt(2 * mean), coded.shape)


def test_new_parity_does_better_than_a_repeat_which_does_better_than_nothing():
    def right(versions):
        message, llrs = noisy(versions, snr_db=0.5)
        decoded, crc_holds = SHORT.decode(llrs, rv=versions)
        assert ((decoded == message).all(1) == crc_holds).all()
        return int(crc_holds.sum())

    assert right([0]) == 0 < right([0, 0]) < right([0, 2]) - 8


def test_a_repeat_is_the_sum_of_its_llrs_and_the_order_is_free():
    _, llrs = noisy([0, 0], snr_db=1.5)
    np.testing.assert_array_equal(SHORT.decode(llrs, [0, 0])[1], SHORT.decode(llrs.sum(1))[1])
    _, llrs = noisy([3, 0], snr_db=0.5)
    found, turned = SHORT.decode(llrs, [3, 0]), SHORT.decode(llrs[:, ::-1], np.array([0, 3]))
    np.testing.assert_array_equal(found[0], turned[0])


def test_a_later_version_decodes_alone_but_not_as_another():
    block = oj.TransportBlock(216, "qpsk", size=176)
    clean = np.where(block.encode(np.random.default_rng(0).integers(2, size=176), rv=3), -9.0, 9.0)
    assert [bool(block.decode(clean, rv)[1]) for rv in range(4)] == [False, False, False, True]


def test_a_size_stands_for_the_rate_that_gives_it():
    by_size, message = oj.TransportBlock(108, "qpsk", size=136), np.arange(136) % 2
    np.testing.assert_array_equal(by_size.encode(message), SHORT.encode(message))
    assert repr(by_size) == "TransportBlock(symbols=108, modulation='qpsk', size=136)"
    assert by_size != oj.TransportBlock(108, "qpsk", size=135)
    assert dataclasses.replace(SHORT, symbols=216).size == 288


@pytest.mark.quick
def test_the_further_tables_have_the_standards_efficiencies():
    """The first and the last spectral efficiency that TS 38.214 prints beside each table."""
    ends = {3: (29, 0.0586, 4.5234), "tp1": (28, 0.2344, 5.5547), "tp2": (28, 0.0586, 4.5234)}
    for table, (count, least, most) in ends.items():
        efficiency = [mcs.bits * mcs.code_rate for mcs in mcs_table(table)]
        assert (np.diff(efficiency) > 0).all() and len(efficiency) == count
        np.testing.assert_allclose([efficiency[0], efficiency[-1]], [least, most], atol=5e-5)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: SHORT.encode(np.zeros(136), rv=4),
            "rv=4: give a redundancy version: 0, 1, 2 or 3",
        ),
        (lambda: SHORT.encode(np.zeros(136), rv=[0]), r"rv=\[0\]: give a redundancy version"),
        (lambda: SHORT.decode(np.ones((2, 216)), rv=[0, -1]), "rv=-1: give a redundancy"),
        (lambda: SHORT.decode(np.ones((2, 216)), rv="02"), "rv=02: give a redundancy"),
        (lambda: SHORT.decode(np.ones((0, 216)), rv=[]), r"rv=\[\]: give from 1 to 32"),
        (lambda: SHORT.decode(np.ones(216), rv=[0, 2]), r"llrs: .*Give \(..., 2, 216\)"),
        (lambda: oj.TransportBlock(108, "qpsk"), "code_rate=None: give either it or size"),
        (lambda: oj.TransportBlock(108, "qpsk", 0.5, size=8), "code_rate=0.5: give either"),
        (lambda: oj.TransportBlock(108, "qpsk", size=216), "size=216: 108 symbols carry 216"),
        (lambda: oj.TransportBlock(108, "qpsk", size=205), "size=205: .*no room for parity"),
        (lambda: oj.TransportBlock(9000, "qpsk", size=9001), "size=9001: .*Give 9000 or 9002"),
    ],
)
def test_what_the_standard_lacks_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
