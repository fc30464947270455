"""Separable patterns as two matrices, and the channel matrices that follow from them."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Complex, Inexact, Integer

from otfsjax._base.padding import stack_padded
from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths
from otfsjax._linalg.kronecker_sums import KroneckerSums
from otfsjax._linalg.products import product, row_of, scatter, take
from otfsjax._schemes.maps import MapScheme
from otfsjax._schemes.patterns import Separable
from otfsjax._uplink.response import Response, pass_factors_on_host
from otfsjax._uplink.shaping import Shaping, apply_shaping
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import Matrices, PairMatrix, User


class DenseFactors(NamedTuple):
    time: Complex[AnyArray, "*users N rows"]
    frequency: Complex[AnyArray, "*users M columns"]
    places: Integer[AnyArray, "*users symbols"]  # each symbol's index into rows x columns

    @classmethod
    def of(cls, users: Sequence[Separable]) -> "DenseFactors":
        time = stack_padded([user.time.matrix() for user in users])
        frequency = stack_padded([user.frequency.matrix() for user in users])
        return cls(time, frequency, array_places(users))

    def as_array(self, symbols: Inexact[Array, " symbols"]) -> Inexact[Array, "rows columns"]:
        """Lay one user's symbols out in its array of rows by columns."""
        rows, columns = self.time.shape[-1], self.frequency.shape[-1]
        return scatter(symbols, self.places, rows * columns).reshape(rows, columns)

    def as_sent(self, shaping: Shaping | None) -> "DenseFactors":
        return self._replace(frequency=apply_shaping(shaping, self.frequency, -2))


def array_places(users: Sequence[Separable]) -> Integer[np.ndarray, "users symbols"]:
    """Each symbol's index in an array of rows by columns that is wide enough for all users."""
    width = max(len(user.frequency.bins) for user in users)
    return stack_padded([user.rows * width + user.columns for user in users])


def kronecker_matrices(
    response: Response, sending: DenseFactors, receiving: DenseFactors
) -> Matrices:
    """U is never built: each lag of each path adds one Kronecker product to H_qr."""
    arrive = jax.vmap(Response.apply_to_factors)
    over_slots, over_subcarriers = arrive(response, sending.time, sending.frequency)

    def matrix(receiver: User, sender: User) -> PairMatrix:
        time, frequency, places = row_of(receiving, receiver)
        between_rows = product("ni,atnk->aikt", time.conj(), over_slots[sender])
        between_columns = product("mj,tml->tjl", frequency.conj(), over_subcarriers[sender])
        whole = product("aikt,tjl->aijkl", between_rows, between_columns)
        antennas, rows, columns, _, _ = whole.shape
        whole = whole.reshape(antennas, rows * columns, -1)
        return take(take(whole, places, 1), row_of(sending.places, sender), 2)

    return matrix


@lru_cache(maxsize=1)  # the set-up asks once for each user
def full_arrays(uplink: Uplink) -> DenseFactors | None:
    """The users' factors, if each has a symbol for every pair of its rows and its columns.

    Padding has the last place, which is then one of zeros.
    """
    scheme, grid, _ = uplink
    if not isinstance(scheme, MapScheme):
        return None
    users = scheme._all_patterns(grid)
    if any(user.symbols != len(user.time.bins) * len(user.frequency.bins) for user in users):
        return None
    time, frequency, places = DenseFactors.of(users)
    is_present = stack_padded([np.ones(user.symbols, bool) for user in users])
    last = time.shape[-1] * frequency.shape[-1] - 1
    return DenseFactors(time, frequency, np.where(is_present, places, last).astype(np.int32))


def kronecker_sums(
    uplink: Uplink, shaping: Shaping | None, sender: int, paths: Paths
) -> Iterator[KroneckerSums]:
    """For each receiver, the matrices of `kronecker_matrices` for a sender's paths one by one."""
    factors = full_arrays(uplink)
    assert factors
    over_slots, over_subcarriers = pass_factors_on_host(
        uplink, paths, factors.time[sender], apply_shaping(shaping, factors.frequency[sender], -2)
    )
    for time, frequency, places in zip(*factors, strict=True):
        outer, inner = time.conj().T @ over_slots, frequency.conj().T @ over_subcarriers
        yield KroneckerSums.of(outer, inner, places, factors.places[sender])
