"""The chance that a block decodes, from the information in its soft bits. Imports no JAX.

With K bits of payload in E, and u = sqrt(K (E - K)), a block needs more information than K by a
normal amount, whose mean is GAP u and whose deviation is GAP_SPREAD sqrt(u).
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

from otfsjax._coding.segmentation import Segmentation

GAP, GAP_SPREAD = 0.1, 0.65  # fitted to our decoder on AWGN, for MCS table 1 and 24 to 500 symbols


def expected_bits(
    blocks: Sequence[Segmentation], information: Float[np.ndarray, "*frames users"]
) -> Float[np.ndarray, "*frames users"]:
    """Each user's message size, times the chance that so many bits of information decode it."""
    payload = np.array([block.code_blocks * block.payload for block in blocks], float)
    sent = np.array([block.symbols * block.bits for block in blocks])
    unit = np.sqrt(payload * (sent - payload))
    chance = ndtr((information - payload - GAP * unit) / (GAP_SPREAD * np.sqrt(unit)))
    return chance * [block.size for block in blocks]


def forecast_harq(
    blocks: Sequence[Segmentation], gathered: Float[np.ndarray, "transmissions *frames users"]
) -> tuple[Float[np.ndarray, "*frames users"], Float[np.ndarray, "*frames users"]]:
    """The expected right bits and frames spent, from the information after each transmission."""
    bits = expected_bits(blocks, gathered)
    goes_on = 1 - bits[:-1] / [block.size for block in blocks]
    return bits[-1], 1 + goes_on.sum(0)
