"""Which bits of its words a transport block sends: TS 38.212, 5.4.2 and 5.5. Imports no JAX."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Integer

from otfsjax._base.checks import SettingError, refusal, whole_number
from otfsjax._coding.graph import CORE_LAYERS, UNSENT_COLUMNS
from otfsjax._coding.segmentation import Segmentation

# By base graph: the column of the circular buffer at which each redundancy version starts.
FIRST_COLUMNS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
MOST_TRANSMISSIONS = 32


def check_version(rv: object) -> int:
    try:
        return whole_number("rv", rv, least=0, most=3)
    except SettingError:
        raise refusal("rv", rv, "give a redundancy version: 0, 1, 2 or 3.") from None


def check_versions(rv: object) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """One redundancy version or a list of them, and the axis that their LLRs then have, if any."""
    if not isinstance(rv, list | tuple | range) and not getattr(rv, "ndim", 0):
        return (check_version(rv),), ()
    versions = tuple(map(check_version, rv))  # type: ignore[call-overload]
    if not 0 < len(versions) <= MOST_TRANSMISSIONS:
        raise refusal("rv", rv, f"give from 1 to {MOST_TRANSMISSIONS} redundancy versions.")
    return versions, (len(versions),)


def _sent_places(block: Segmentation, version: int, symbols: int) -> Integer[np.ndarray, " bits"]:
    """A word's places from its third column on, without its fillers, make a circular buffer."""
    graph, Z = block.graph, block.graph.Z
    places = np.r_[
        UNSENT_COLUMNS * Z : block.payload, graph.message_columns * Z : graph.columns * Z
    ]
    start = np.searchsorted(places, (UNSENT_COLUMNS + FIRST_COLUMNS[graph.base][version]) * Z)
    return np.resize(np.roll(places, -start), symbols * block.bits)


def sent_cells(block: Segmentation, version: int = 0) -> Integer[np.ndarray, " coded_bits"]:
    """The cell of each coded bit, in all the words one after the other.

    A word's bits are dealt out to its symbols, one to each in turn.
    """
    graph, cells = block.graph, []
    for index, symbols in enumerate(block.symbols_each):
        dealt = graph.cell_of(_sent_places(block, version, symbols)).reshape(block.bits, -1).T
        cells.append(index * graph.columns * graph.width + dealt.ravel())
    return np.concatenate(cells)


def sent_layers(block: Segmentation, versions: Sequence[int] = (0,)) -> Bool[np.ndarray, " layers"]:
    """The layers worth decoding. The others check parity bits that these versions never send."""
    graph, most = block.graph, block.symbols_each[-1]
    columns = np.concatenate([_sent_places(block, rv, most) // graph.Z for rv in set(versions)])
    layers = np.arange(graph.columns - graph.message_columns)
    return (layers < CORE_LAYERS) | np.isin(graph.message_columns + layers, columns)
