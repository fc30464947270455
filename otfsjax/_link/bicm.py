"""The link's outer half, bit-interleaved coded modulation: from bits to symbols, and back.

    message --encode--> labels --map--> data      soft symbols --demap--> LLRs --decode--> message

The methods are for one user. Symbols are in the frame's order, with the data first. `Codecs` holds
each user's `Codec`, and the interleaver: the *place* in the frame of each coded symbol, and the
*turn* in the code of each place.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Integer, UInt8

from otfsjax._base.types import AnyArray
from otfsjax._coding.all_users import Codecs
from otfsjax._coding.codec import decide_bits
from otfsjax._linalg.products import row_of, take
from otfsjax._link.user_blocks import UserDemapper
from otfsjax._receiver.soft import Soft
from otfsjax._receiver.turbo.feedback import Feedback, feed_back
from otfsjax._transmitter.constellation import Constellation, Labels, Llrs
from otfsjax._transmitter.labels import labels_of
from otfsjax._uplink.waveform import User


class Bicm(NamedTuple):
    constellation: Constellation
    is_data: Bool[AnyArray, "users symbols"]
    demapper: UserDemapper | None = None  # in place of the constellation's
    codecs: Codecs | None = None  # without them, the message is sent as it is
    scrambling: UInt8[AnyArray, "users coded_bits"] | None = None

    @property
    def room(self) -> int:
        """The length to which all users' messages are padded."""
        return self.codecs.room if self.codecs else self.is_data.shape[1] * self.constellation.bits

    def encode(self, user: User, message: UInt8[Array, " room"]) -> Labels:
        if self.codecs is None:
            return labels_of(message.reshape(-1, self.constellation.bits))
        coded = self.codecs.encode(user, message)
        if self.scrambling is not None:
            coded ^= row_of(self.scrambling, user)
        labels = labels_of(coded.reshape(-1, self.constellation.bits))
        return take(labels, row_of(self.codecs.turns, user))

    def map(self, labels: Integer[Array, "*users symbols"]) -> Complex[Array, "*users symbols"]:
        return self.constellation._modulate(labels)

    def demap(self, user: User, soft: Soft) -> Llrs:
        """An LLR of 0 carries no information, so it stands for all that is not data."""
        is_data = jnp.asarray(self.is_data)[user]
        if self.demapper is None:
            llrs = self.constellation._demap(*soft)
        else:
            llrs = self.demapper.demap(self.constellation.bits, soft, is_data)
        return jnp.where(is_data[None], llrs, 0)

    def decide(self, soft: Soft, llrs: Llrs) -> Labels:
        """The hard decisions: the nearest points, or else those of the user's demapper."""
        if self.demapper is None:
            return self.constellation._decide(soft.estimate)
        return labels_of(decide_bits(llrs.T))

    def deinterleave(self, user: User, llrs: Llrs) -> Float[Array, " coded_bits"]:
        """Put the LLRs into the order of the coded bits, and undo any scrambling."""
        if self.codecs is None:
            return llrs.T.ravel()
        coded = take(llrs.T, row_of(self.codecs.places, user)).ravel()
        if self.scrambling is None:
            return coded
        return jnp.where(row_of(self.scrambling, user), -coded, coded)

    def interleave(self, user: User, coded: Float[Array, " coded_bits"]) -> Llrs:
        """The inverse of `deinterleave`, with a code."""
        assert self.codecs
        if self.scrambling is not None:
            coded = jnp.where(row_of(self.scrambling, user), -coded, coded)
        return take(coded.reshape(-1, self.constellation.bits), row_of(self.codecs.turns, user)).T

    def feed_back(
        self, user: User, soft: Soft, extrinsic: Llrs | None, is_linear: bool
    ) -> Feedback:
        """The soft symbols for a turbo round, with what any decoder has added to the bits."""
        is_data = jnp.asarray(self.is_data)[user]
        return feed_back(self.constellation, soft, is_data, extrinsic, is_linear)

    def decode(self, user: User, llrs: Float[Array, " coded_bits"]) -> Float[Array, " room"]:
        if self.codecs is None:
            return llrs
        return self.codecs.decode_buffer(user, self.codecs.fill_buffer(user, llrs))
