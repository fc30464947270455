"""What the decoder tells a turbo receiver of each coded bit."""

import jax
import numpy as np
import pytest

from otfsjax._coding.codec import codec_of
from otfsjax._coding.mcs import Mcs
from otfsjax._coding.segmentation import Segmentation

SYMBOLS = 200


@jax.jit
def through(codec, message, scale, noise):
    signs = 1.0 - 2 * codec.encode(message)
    llrs = (scale * signs + noise).astype(np.float32)
    return signs, llrs, codec.decode_softly(codec.fill_buffer(llrs), llrs)


def frames(rate, mean, count, erased=slice(0)):
    rng, codec = np.random.default_rng(0), codec_of(Segmentation.of(SYMBOLS, Mcs(2, rate)), SYMBOLS)
    is_heard = np.ones(2 * SYMBOLS)
    is_heard[erased] = 0
    for _ in range(count):
        message = rng.integers(2, size=codec.room, dtype=np.uint8)
        noise = rng.normal(0, (2 * mean) ** 0.5, 2 * SYMBOLS)
        yield jax.device_get(through(codec, message, mean * is_heard, noise * is_heard))


@pytest.mark.parametrize(("rate", "mean"), [(0.1, 1.5), (0.5, 8)])  # the first repeats bits
def test_it_fills_in_erased_bits_of_message_and_parity_alike(rate, mean):
    for signs, _, found in frames(rate, mean, 3, erased=slice(3, None, 17)):
        assert found.crc_holds and np.mean((signs * found.extrinsic)[3::17] > 0) > 0.85


def test_where_decoding_fails_it_is_honest_and_leaves_out_the_bits_own_llr():
    signs, llrs, found = jax.tree.map(lambda *all: np.stack(all), *frames(0.5, 1.6, 30))
    said, heard = (signs * found.extrinsic).ravel(), (signs * llrs).ravel()
    assert not found.crc_holds.any()
    assert abs(np.corrcoef(said, heard)[0, 1]) < 0.05
    assert (said < 0).mean() == pytest.approx((1 / (1 + np.exp(abs(said)))).mean(), rel=0.1)
