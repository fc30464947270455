"""One draw of the channel in the domain of a scheme's map, as far as all receivers share it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Integer

from otfsjax._base.padding import stack_padded
from otfsjax._base.types import AnyArray
from otfsjax._channel.taps import AnyPaths
from otfsjax._schemes.base import symbol_counts
from otfsjax._schemes.patterns import frequency_patterns, time_patterns
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.bands.blocks import Blocks, PerCell, blocks_of
from otfsjax._uplink.bands.coupling import Coupling, coupling_of
from otfsjax._uplink.bands.layout import Layout, ReceiverTables, layout_of
from otfsjax._uplink.bands.reception import Reception
from otfsjax._uplink.kronecker import DenseFactors
from otfsjax._uplink.response import Response
from otfsjax._uplink.shaping import Shaping
from otfsjax._uplink.uplink import Uplink


class BandedChannel(NamedTuple):
    layout: Layout
    coupling: Coupling
    amplitude: PerCell
    kept: PerCell

    @classmethod
    def of(cls, uplink: Uplink, paths: AnyPaths, loading: Loading) -> "BandedChannel":
        layout = layout_of(uplink)
        coupling = coupling_of(layout, Response.of(uplink, paths), uplink.map_scheme._domain)
        if shaping := Shaping.of(uplink):
            by_lag = (shaping.adjoint(matrices, -2) for matrices in coupling.matrices)
            coupling = coupling._replace(matrices=tuple(by_lag))

        def flat(cells: Float[AnyArray, "N M"]) -> PerCell:
            return jnp.pad((cells.T if layout.transposed else cells).ravel(), (0, 1))

        return cls(layout, coupling, flat(loading.amplitude), flat(loading.kept))

    @property
    def Q(self) -> int:
        return len(self.coupling.weights)

    @property
    def antennas(self) -> int:
        return self.coupling.antennas

    def reception(self, tables: ReceiverTables) -> Reception:
        blocks = blocks_of(self.layout, tables, self.coupling, self.amplitude, self.kept)
        return Reception(self.layout.chain, tables, blocks)

    def from_one_sender(self, tables: ReceiverTables, sender: Integer[Array, ""]) -> Blocks:
        """The sender's share of the blocks, for a chain that splits ``by_sender``."""

        def share(values: AnyArray, axis: int = 0) -> Array:
            size = values.shape[axis] // self.Q
            return lax.dynamic_slice_in_dim(values, sender * size, size, axis)

        current = tables.current
        current = current._replace(cells=share(current.cells, 1), owners=share(current.owners, 1))
        coupling = jax.tree.map(share, self.coupling)
        return blocks_of(
            self.layout, tables._replace(current=current), coupling, self.amplitude, self.kept
        )


def factors_on_map(uplink: Uplink) -> DenseFactors:
    """The users' patterns, with the rows and columns of the map in place of the TF grid's."""
    scheme, grid = uplink.map_scheme, uplink.grid
    factors = DenseFactors.of(scheme._all_patterns(grid))
    to_rows = time_patterns(grid.N, scheme._domain.doppler).conj().T
    to_columns = frequency_patterns(grid.M, scheme._domain.delay).conj().T
    return factors._replace(time=to_rows @ factors.time, frequency=to_columns @ factors.frequency)


def patterns_over_cells(uplink: Uplink) -> Complex[np.ndarray, "users steps block symbols"]:
    """Each user's patterns over the cells that its receiver keeps. Padding is zero."""
    layout = layout_of(uplink)
    factors = factors_on_map(uplink)
    N, M = uplink.grid.N, uplink.grid.M
    users = []
    for user, count in enumerate(symbol_counts(uplink.scheme, uplink.grid)):
        cells = layout.receivers.cells[user]
        is_real = cells < N * M
        n, m = np.unravel_index(cells * is_real, (N, M), order="F" if layout.transposed else "C")
        rows, columns = np.divmod(factors.places[user, :count], factors.frequency.shape[-1])
        patterns = factors.time[user][n][..., rows] * factors.frequency[user][m][..., columns]
        users.append(np.where(is_real[..., None], patterns, 0))
    return stack_padded(users)
