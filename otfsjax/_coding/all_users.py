"""Every user's transport block in one frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Float, Integer, UInt8

from otfsjax._base.types import AnyArray, Output
from otfsjax._coding.codec import Codec, CodedLlrs, SoftBuffer, SoftOutput, codec_of
from otfsjax._coding.framing import Message
from otfsjax._coding.segmentation import Segmentation
from otfsjax._engine.user_function import switch_case

User = Integer[Array, ""] | int
Order = Integer[AnyArray, "users symbols"]


@register_dataclass
@dataclass(frozen=True)
class Codecs:
    """The codecs of one MCS. Users with equally many data symbols share one."""

    of_user: tuple[int, ...] = field(metadata={"static": True})
    distinct: tuple[Codec, ...]
    places: Order  # in the frame, of each coded symbol
    turns: Order  # the coded symbol in each place

    @classmethod
    def of(cls, blocks: Sequence[Segmentation], places: Order) -> "Codecs":
        distinct = list(dict.fromkeys(blocks))
        codecs = tuple(codec_of(block, places.shape[1]) for block in distinct)
        return cls(tuple(map(distinct.index, blocks)), codecs, places, np.argsort(places, 1))

    def with_versions(
        self, blocks: Sequence[Segmentation], versions: tuple[int, ...], earlier: tuple[int, ...]
    ) -> "Codecs":
        """The same blocks under other redundancy versions, as in `codec_of`."""
        symbols = self.places.shape[1]
        codecs = (codec_of(block, symbols, versions, earlier) for block in dict.fromkeys(blocks))
        return replace(self, distinct=tuple(codecs))

    @property
    def buffer_size(self) -> int:
        return max(codec.buffer_size for codec in self.distinct)

    @property
    def room(self) -> int:
        """The length to which all users' messages are padded."""
        return max(codec.room for codec in self.distinct)

    def _for_user(self, user: User, function: Callable[[Codec], Output]) -> Output:
        return switch_case(lambda index: function(self.distinct[index]), self.of_user, user)

    def encode(self, user: User, message: Message) -> UInt8[Array, " coded_bits"]:
        return self._for_user(user, lambda codec: codec.encode(message[: codec.room]))

    def fill_buffer(self, user: User, llrs: CodedLlrs) -> SoftBuffer:
        def pad(codec: Codec) -> SoftBuffer:
            return jnp.pad(codec.fill_buffer(llrs), (0, self.buffer_size - codec.buffer_size))

        return self._for_user(user, pad)

    def decode_buffer(self, user: User, buffer: SoftBuffer) -> Float[Array, " room"]:
        def pad(codec: Codec) -> Float[Array, " room"]:
            llrs = codec.decode_buffer(buffer[: codec.buffer_size])
            return jnp.pad(llrs, (0, self.room - codec.room))

        return self._for_user(user, pad)

    def decode_softly(self, user: User, buffer: SoftBuffer, llrs: CodedLlrs) -> SoftOutput:
        def pad(codec: Codec) -> SoftOutput:
            found = codec.decode_softly(buffer[: codec.buffer_size], llrs)
            return found._replace(message=jnp.pad(found.message, (0, self.room - codec.room)))

        return self._for_user(user, pad)

    def is_message(self, user: User) -> Bool[Array, " room"]:
        """Which of the `room` bits are the user's message, and no padding."""

        def pad(codec: Codec) -> Bool[Array, " room"]:
            return jnp.pad(codec.framing.message_sources > 0, (0, self.room - codec.room))

        return self._for_user(user, pad)
