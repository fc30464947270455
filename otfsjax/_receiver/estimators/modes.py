"""A user's *modes* B_b: mixes of the prior's nodes, and fewer, since close nodes are alike.

They are held as dense matrices, or far more cheaply as Kronecker products, where the waveform has
those. The arrays hold all users, and the methods are for one.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Complex, Float

from otfsjax._base.types import AnyArray
from otfsjax._linalg.kronecker_sums import Diagonal, KroneckerSums
from otfsjax._linalg.least_squares import matmul
from otfsjax._linalg.products import product

NEGLIGIBLE_POWER = 1e-13  # of a mode of the channel, relative to the strongest
SLABS = 16  # dense modes can take gigabytes, so no step on the host copies them all

Covariance = Complex[AnyArray, "symbols symbols"]
Mixes = Complex[np.ndarray, "nodes modes"]
ErrorMixes = Complex[AnyArray, "modes modes"] | None


def covariance_of(rows: Complex[AnyArray, "*stack symbols"]) -> Covariance:
    """The covariance of the sum of these vectors, each with a random gain of unit power."""
    flat = rows.reshape(-1, rows.shape[-1])
    return matmul(flat.T, flat.conj())


def _orthogonal_mixes(inner_products: Complex[AnyArray, "nodes nodes"]) -> Mixes:
    powers, vectors = np.linalg.eigh(inner_products)
    return vectors[:, powers >= NEGLIGIBLE_POWER * powers[-1]].conj()


def _powers(matrices: Complex[AnyArray, " modes *entries"]) -> Float[np.ndarray, " modes"]:
    return np.array([np.vdot(matrix, matrix).real for matrix in matrices])


class DenseModes(NamedTuple):
    matrices: Complex[AnyArray, "*users modes symbols symbols"]
    amplitude: Float[AnyArray, "*users data"]

    @classmethod
    def of(
        cls,
        nodes: Complex[np.ndarray, "nodes symbols symbols"],
        amplitude: Float[np.ndarray, " data"],
    ) -> tuple[Mixes, "DenseModes"]:
        """Overwrite the first nodes with orthogonal modes that do as well."""
        slabs = np.array_split(nodes, min(SLABS, nodes.shape[1]), axis=1)
        flat_slabs = (slab.reshape(len(slab), -1) for slab in slabs)
        mixes = _orthogonal_mixes(np.sum([flat @ flat.conj().T for flat in flat_slabs], 0))
        for slab in slabs:
            slab[: mixes.shape[1]] = np.tensordot(mixes.T, slab, 1)
        return mixes, cls(nodes[: mixes.shape[1]], amplitude)

    def powers(self) -> Float[np.ndarray, " modes"]:
        """Each |B_b|^2."""
        return _powers(self.matrices)

    def times(self, symbols: Complex[AnyArray, " symbols"]) -> Complex[AnyArray, "modes symbols"]:
        return matmul(self.matrices, symbols)

    def combine(
        self, gains: Complex[Array, "antennas modes"]
    ) -> Complex[Array, "antennas symbols symbols"]:
        return product("ab,bij->aij", gains, self.matrices)

    def data_covariance(self, mixes: ErrorMixes = None) -> Covariance:
        """The covariance of the data, as they arrive through the modes or through mixes of them."""
        count = len(self.amplitude)
        step = -(-count // SLABS) if isinstance(self.matrices, np.ndarray) else count
        total = 0 * self.matrices[0]
        for first in range(0, count, step):
            symbols = slice(first, min(first + step, count))
            rows = self.matrices.mT[:, symbols] * self.amplitude[None, symbols, None]
            if mixes is not None:
                rows = matmul(mixes, rows.reshape(len(rows), -1)).reshape(rows.shape)
            total += covariance_of(rows)
        return total


class KroneckerModes(NamedTuple):
    """The methods are those of `DenseModes`."""

    matrices: KroneckerSums
    data_powers: Diagonal

    @classmethod
    def of(
        cls, nodes: KroneckerSums, amplitude: Float[np.ndarray, " symbols"]
    ) -> tuple[Mixes, "KroneckerModes"]:
        flat = nodes.inner.reshape(len(nodes.inner), -1)
        mixes = _orthogonal_mixes(flat @ flat.conj().T)
        return mixes, cls(nodes.mix(mixes.T), nodes.split_diagonal(amplitude**2))

    def powers(self) -> Float[np.ndarray, " modes"]:
        return _powers(self.matrices.inner)

    def times(self, symbols: Complex[AnyArray, " symbols"]) -> Complex[AnyArray, "modes symbols"]:
        return self.matrices.times(symbols)

    def combine(
        self, gains: Complex[Array, "antennas modes"]
    ) -> Complex[Array, "antennas symbols symbols"]:
        return self.matrices.mix(gains).dense()

    def data_covariance(self, mixes: ErrorMixes = None) -> Covariance:
        matrices = self.matrices if mixes is None else self.matrices.mix(mixes)
        return matrices.covariance(self.data_powers)


Modes = DenseModes | KroneckerModes
