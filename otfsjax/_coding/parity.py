"""Whether a transport block has room for enough parity to be decoded. Imports no JAX."""

from functools import lru_cache
from itertools import compress

import numpy as np

from otfsjax._base.checks import refusal
from otfsjax._coding.graph import UNSENT_COLUMNS
from otfsjax._coding.rate_matching import sent_cells, sent_layers
from otfsjax._coding.schedule import MOST_ROUNDS, decoding_order
from otfsjax._coding.segmentation import Segmentation


@lru_cache(maxsize=4096)
def has_enough_parity(block: Segmentation) -> bool:
    """Whether the decoder, on a perfect channel, would find the columns that are never sent."""
    graph, sent_bits = block.graph, block.symbols_each[0] * block.bits
    if sent_bits >= block.payload + UNSENT_COLUMNS * graph.Z:  # all of the core's parity is sent
        return True
    is_known = np.zeros(graph.columns * graph.width, bool)
    is_known[sent_cells(block)[:sent_bits]] = is_known[block.filler_cells] = True
    layers = list(compress(graph.layers(), sent_layers(block)))
    order = decoding_order(np.array([len(layer.columns) for layer in layers]))
    checks = [graph.cell_of(graph.bits_of(layers[layer])) for layer in order]
    for _ in range(MOST_ROUNDS):
        for cells in checks:
            is_known[cells[:, (~is_known[cells]).sum(0) == 1]] = True
    return bool(is_known[graph.cell_of(np.arange(block.payload))].all())


def check_parity(block: Segmentation, key: str, value: object) -> None:
    """``key`` is the setting that gave the rate."""
    if not has_enough_parity(block):
        raise refusal(
            key,
            value,
            f"{block.symbols} data symbols carry {block.symbols * block.bits} bits, and the block "
            f"takes {block.code_blocks * block.payload} with its CRC, which leaves no room for "
            "parity enough to decode it. Use more symbols, or a lower rate if the block is above "
            "the smallest, of 40 bits.",
        )
