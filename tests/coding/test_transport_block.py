"""Transport blocks, against reference bits, the parity checks and published CRCs."""

import binascii
import json
import re

import jax
import numpy as np
import pytest
from scipy.special import logsumexp
from support import DATA

import otfsjax as oj
from otfsjax._coding import crc, decoder
from otfsjax._coding.codec import Codec, codec_of
from otfsjax._coding.graph import LIFTING_SIZES, Graph
from otfsjax._coding.mcs import Mcs, mcs_table
from otfsjax._coding.parity import has_enough_parity
from otfsjax._coding.segmentation import Segmentation
from otfsjax._coding.tables import nr_table
from otfsjax._linalg.strategy import Strategy, compiling_with
from otfsjax._transmitter.labels import labels_of
from otfsjax._transmitter.modulation import MODULATIONS
from otfsjax._transmitter.qam import Qam

BLOCKS = json.loads((DATA / "nr_blocks.json").read_text())
SHORT = oj.TransportBlock(108, "qpsk", 0.4)


def bits_of(hexadecimal, count):
    return np.array([int(bit) for digit in hexadecimal for bit in f"{int(digit, 16):04b}"][:count])


def block_of(case):
    mcs = mcs_table(1)[case["mcs"]]
    return oj.TransportBlock(case["symbols"], MODULATIONS[mcs.bits], mcs.code_rate)


def messages(block, *shape):
    return np.random.default_rng(0).integers(0, 2, (*shape, block.size))


@pytest.mark.parametrize("case", BLOCKS, ids=lambda case: f"{case['symbols']}-{case['mcs']}")
def test_a_block_has_the_reference_bits(case):
    block = block_of(case)
    assert block.size == case["size"]
    coded = np.array(block.encode(bits_of(case["message"], block.size)))
    assert len(case["coded"]) // 2 == -(-len(coded) // 8)  # whole bytes
    np.testing.assert_array_equal(coded, bits_of(case["coded"], len(coded)))


def test_one_lost_code_block_fails_the_crc_and_spares_the_other():
    case = BLOCKS[-1]  # two code blocks of unequal lengths, with repeated bits
    block = block_of(case)
    sent = bits_of(case["message"], block.size)
    llrs = np.tile(1 - 2.0 * bits_of(case["coded"], 2 * block.symbols), (2, 1))
    llrs[1, block.symbols :] *= np.random.default_rng(0).choice([-1, 1], block.symbols)
    found, holds = map(np.array, block.decode(llrs))
    half = block.size // 2
    assert holds.tolist() == [True, False] and (found[0] == sent).all()
    assert (found[1, :half] == sent[:half]).all() and (found[1] != sent).any()


def unmet_checks(base, Z, word):
    """Straight from the table, with a rotation for each entry."""
    odd_part = Z // (Z & -Z)
    sums = np.zeros((46, Z), int)
    for row, column, *shifts in nr_table(f"base_graph_{base}"):
        sums[row] += np.roll(word[column], -shifts[odd_part // 2])
    return (sums % 2).sum()


@jax.jit
def there_and_back(codec, message, strength):
    payload = codec.framing.payloads(message).reshape(-1, codec.is_filler.shape[1])
    llrs = strength * (1 - 2.0 * codec.encode(message))
    return codec.encoder.word(payload), *Codec.decode_and_check(codec, llrs)


def roomy_codec(block):
    """With room for as many coded bits in any modulation, so that a width has one shape."""
    codec = codec_of(block, block.symbols)
    spare = 160 * block.graph.width - len(codec.sources)
    return codec._replace(sources=np.pad(codec.sources, (0, spare)))


@pytest.mark.parametrize("base", [1, 2])
def test_any_bits_meet_every_check_and_decode_again_at_every_lifting_size(base):
    assert len(LIFTING_SIZES) == 51
    rng = np.random.default_rng(base)
    for Z in LIFTING_SIZES:
        graph = Graph(base, Z)
        payload = graph.message_columns * Z - rng.integers(Z + 1)
        symbols = int(payload / rng.uniform(0.15, 0.8) / 2)
        block = Segmentation(symbols, 2, payload - 16, 16, 1, payload, graph)
        codec = codec_of(block, symbols=80 * graph.width)
        message = rng.integers(0, 2, codec.room, np.uint8) * (np.arange(codec.room) < block.size)
        word, found, holds = map(np.array, there_and_back(codec, message, 4.0))
        np.testing.assert_array_equal(word[:, :Z].ravel()[: block.size], message[: block.size])
        assert unmet_checks(base, Z, word[:, :Z]) == 0, Z
        assert holds and (found == message).all(), Z


@pytest.mark.quick
@pytest.mark.parametrize(
    ("polynomial", "check"),
    [
        (crc.OF_MESSAGE[16], binascii.crc_hqx(b"123456789", 0) << 8),
        # The check values of CRC-24/LTE-A and CRC-24/LTE-B.
        (crc.OF_MESSAGE[24], 0xCDE703),
        (crc.OF_CODE_BLOCK, 0x23EF52),
    ],
)
def test_a_crc_has_its_published_check_value(polynomial, check):
    message = np.unpackbits(np.frombuffer(b"123456789", np.uint8))
    found = jax.jit(crc.crc_of)(message, crc.remainders(polynomial, len(message)))
    assert int.from_bytes(np.packbits(found).tobytes()) == check


def test_it_corrects_errors_under_jit_and_vmap_and_with_leading_axes():
    sent = messages(SHORT, 2, 3)
    coded = np.array(SHORT.encode(sent))
    llrs = 4 * (1 - 2.0 * coded + np.random.default_rng(1).normal(0, 0.65, coded.shape))
    assert ((llrs < 0) != coded).sum(-1).min() > 5
    found, holds = map(np.array, SHORT.decode(llrs))
    assert holds.shape == (2, 3) and holds.all() and (found == sent).all()
    through = jax.jit(
        jax.vmap(lambda own, weights: SHORT.decode(weights * (1 - 2.0 * SHORT.encode(own))))
    )
    np.testing.assert_array_equal(through(sent[0], (llrs * (1 - 2.0 * coded))[0])[0], sent[0])


def test_certain_bits_decode_and_no_knowledge_or_noise_fails_the_crc():
    sent = messages(SHORT, 2, 3)
    llrs = np.where(SHORT.encode(sent), -np.inf, np.inf)
    llrs[1, 0] = 0
    llrs[1, 1:] = np.random.default_rng(0).normal(0, 30, llrs[1, 1:].shape)
    found, holds = map(np.array, SHORT.decode(llrs))
    assert holds.tolist() == [[True] * 3, [False] * 3] and (found[0] == sent[0]).all()


def test_a_block_is_refused_just_if_it_would_not_decode_without_noise():
    verdicts = []
    for symbols in range(21, 150):
        block = Segmentation.of(symbols, Mcs(2, 0.9))  # all have the shapes of one width
        codec = codec_of(block, symbols=80 * 32)
        message = np.zeros(codec.room, np.uint8)  # a tie gives a one, so no guess is right
        verdicts.append(has_enough_parity(block))
        assert bool(there_and_back(codec, message, np.inf)[2]) == verdicts[-1], symbols
    assert 20 < sum(verdicts) < 110


@pytest.mark.parametrize("symbols", [30, 80, 171, 648])  # MCS 28 barely fits 80 and 171
def test_a_clean_word_decodes_at_any_scale(symbols):
    rng = np.random.default_rng(symbols)
    for mcs in mcs_table(1) + mcs_table(2)[20:]:
        block = Segmentation.of(symbols, mcs)
        if has_enough_parity(block):
            codec = jax.device_put(roomy_codec(block))
            message = rng.integers(0, 2, codec.room, np.uint8) * (
                np.arange(codec.room) < block.size
            )
            for strength in (1e-6, 0.25, 1.0, 2.0, 3.0, 4.0):
                _, found, holds = map(np.array, there_and_back(codec, message, strength))
                assert holds and (found == message).all(), (mcs, strength)


def test_bits_in_place_of_llrs_are_warned_of_but_a_word_of_zeros_is_not():
    coded = SHORT.encode(messages(SHORT, 2, 3))
    noise = np.random.default_rng(0).normal(0, 0.5, coded.shape)
    for llrs in (coded + 0.0, 4.0 * (1 - 2 * coded), (1 - 2 * coded) + noise):
        with pytest.warns(UserWarning, match=r"llrs: they look like bits.*1 - 2\.0 \* bits"):
            SHORT.decode(llrs)
    for llrs in (np.ones(coded.shape), 8 * (1 + noise), np.full(coded.shape, np.inf)):
        found, holds = map(np.array, SHORT.decode(llrs))
        assert holds.all() and not found.any()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("symbols", "rate", "size"),
    [
        (200, 0.58, 240),  # 232 bits, which the table rounds up
        (200, np.float32(0.58), 240),
        (200, 0.5799999, 224),
        (200, "29/50", 240),
        (348, 1 / 3, 240),
        (348, "1/3", 240),
        (348, 0.3333333, 224),
    ],
)
def test_a_rate_is_the_number_that_was_typed(symbols, rate, size):
    assert oj.TransportBlock(symbols, "qpsk", rate).size == size


@pytest.mark.parametrize("rates", [[0.6], [0.3, 0.6]])
def test_a_gpu_decodes_alike_and_never_copies_its_state_to_hold_a_word(rates):
    # One shape of code with several counts of layers, and words that stop after different rounds.
    codecs = [codec_of(Segmentation.of(round(64 / rate), Mcs(2, rate)), 216) for rate in rates]
    codec = jax.tree.map(lambda *fields: np.stack(fields), *codecs)
    llrs = np.random.default_rng(0).normal(4, 8**0.5, (20, 432))
    found, copies = [], []
    for batched in (False, True):
        with compiling_with(Strategy(batched=batched)):
            decode = jax.vmap(jax.vmap(Codec.decode, (None, 0)), (0, None))
            lowered = jax.jit(decode).lower(codec, llrs)
        found.append(np.array(lowered.compile()(codec, llrs)))
        of_all_answers = rf"stablehlo.select .*x{codecs[0].schedule.edges}x32xf32"
        copies.append(len(re.findall(of_all_answers, lowered.as_text())))
    assert copies[0] > copies[1] == 0
    assert 0 < (found[0][-1] < 0).any(1).sum() < 20
    np.testing.assert_array_equal(*found)


class RoundingUp(np.ndarray):
    """Its quotients are too large in their last bit, as a GPU's can be."""

    def __truediv__(self, other):
        return super().__truediv__(other) * np.float32(1 + 2**-23)


@pytest.mark.parametrize("domain", [decoder._ODDS, decoder._LLRS], ids=["odds", "LLRs"])
def test_a_check_of_sure_bits_survives_inexact_division(monkeypatch, domain):
    monkeypatch.setattr(jax.numpy, "tanh", lambda x: np.tanh(x) * np.float32(1 + 2**-23))
    llrs = np.full((19, 1), 40, np.float32)  # the most edges that a layer has
    llrs[0] = -3
    beliefs = np.array(domain.of_llrs(llrs)).view(RoundingUp)
    beliefs, _ = domain.update(beliefs, np.full_like(llrs, domain.neutral))
    assert domain.to_llrs(beliefs)[0].item() == pytest.approx(-3 + np.log(2**21), abs=0.1)


def standards_points(bits):
    """TS 38.211, 5.1.3 to 5.1.6, for every label."""
    labels = np.arange(2**bits)[:, None] >> np.arange(bits)[::-1] & 1
    axes = []
    for signs in (1 - 2 * labels[:, 0::2].T, 1 - 2 * labels[:, 1::2].T):
        size = 1
        for depth, sign in enumerate(signs[:0:-1]):
            size = 2 ** (depth + 1) - sign * size
        axes.append(signs[0] * size)
    return labels, (axes[0] + 1j * axes[1]) / np.sqrt({2: 2, 4: 10, 6: 42, 8: 170}[bits])


@pytest.mark.parametrize("bits", [2, 4, 6, 8])
def test_labels_and_their_llrs_are_the_standards(bits):
    labels, points = standards_points(bits)
    y = np.array([0.3 - 0.8j, -1.1 + 0.05j], "c8")

    @jax.jit
    def both(labels, y):
        return Qam(bits)._modulate(labels_of(labels)), Qam(bits)._demap(y, 0 * y.real + 0.2).T

    mapped, llrs = both(labels, y)
    np.testing.assert_allclose(mapped, points, atol=1e-6)
    logs = -(abs(y[:, None, None] - points[:, None]) ** 2) / 0.2
    expected = logsumexp(logs, 1, b=labels == 0) - logsumexp(logs, 1, b=labels == 1)
    np.testing.assert_allclose(llrs, expected, atol=1e-4)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: oj.TransportBlock(20, "qpsk", 0.1), "code_rate=0.1: .*no room for parity"),
        (lambda: oj.TransportBlock(108, "qpsk", 0.99), "code_rate=0.99: .*no room for parity"),
        (lambda: oj.TransportBlock(21, "qpsk", 0.1), "42 bits, and the block takes 40"),
        (lambda: oj.TransportBlock(108, "qpsk", 434), "code_rate=434: .*1024 times"),
        (lambda: oj.TransportBlock(0, "qpsk", 0.5), "symbols=0"),
        (lambda: oj.TransportBlock(108, "8psk", 0.5), "modulation=8psk"),
        (lambda: SHORT.encode(np.zeros(3)), f"message: .*last axis of {SHORT.size}"),
        (lambda: SHORT.encode(np.full(SHORT.size, -1)), "message: .*0 and 1"),
        (lambda: SHORT.decode(np.zeros((216, 1))), "llrs: .*last axis of 216"),
        (lambda: SHORT.decode(np.zeros(216, "c8")), "llrs: it is complex"),
        (lambda: SHORT.decode(np.full(216, np.nan)), "llrs: it holds NaN"),
        (lambda: SHORT.encode(np.random.default_rng(0)), "message: it is no array of numbers"),
        (lambda: SHORT.decode(1 - 2 * SHORT.encode(messages(SHORT))), r"llrs: .*uint8.*2\.0 \*"),
        (lambda: jax.jit(SHORT.decode)(np.ones(216, bool)), "llrs: its type, bool, has no sign"),
        (lambda: oj.TransportBlock(108, "qpsk", "1/0"), "code_rate=1/0: .*such as 1/3"),
        (lambda: oj.TransportBlock(108, "qpsk", "4/3"), "code_rate=1.33.*between 0 and 1"),
        (
            lambda: oj.time_signal(oj.OFDM(), oj.Grid(2, 1), 1 - 2 * np.uint8([[0, 1]])),
            "symbols: .*uint8.*wrapped",
        ),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()
