"""Which bits of its words a transport block sends: TS 38.212, 5.4.2 and 5.5. Imports no JAX."""

import numpy as np
from jaxtyping import Integer

from otfsjax._coding.graph import UNSENT_COLUMNS
from otfsjax._coding.segmentation import Segmentation


def sent_cells(block: Segmentation) -> Integer[np.ndarray, " coded_bits"]:
    """The cell of each coded bit, in all the words one after the other.

    A word is sent from its third column on, without the zeros that fill up its message, and starts
    over if there is room left. The bits are then dealt out to the symbols, one to each in turn.
    """
    graph, Z = block.graph, block.graph.Z
    places = np.r_[
        UNSENT_COLUMNS * Z : block.payload, graph.message_columns * Z : graph.columns * Z
    ]
    cells = []
    for index, symbols in enumerate(block.symbols_each):
        dealt = np.resize(graph.cell_of(places), (block.bits, symbols)).T
        cells.append(index * graph.columns * graph.width + dealt.ravel())
    return np.concatenate(cells)
