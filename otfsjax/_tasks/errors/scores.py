"""How the demapped bits compare with those that were sent.

A bit's LLR L is signed towards the bit that was sent. A code that decodes these LLRs reaches the
mean of 1 - log2(1 + exp(-s L)) a bit, at the best scale s.
"""

import math
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from otfsjax._linalg.products import outer, row_of
from otfsjax._link.bicm import Bicm
from otfsjax._receiver.soft import Soft
from otfsjax._transmitter.constellation import Labels, Llrs
from otfsjax._uplink.waveform import User

# Exact LLRs do best at 1. A detector that is too sure of itself does better at less.
LLR_SCALES = np.array([1, 1 / 2, 1 / 4, 1 / 16])
FACTORS_PER_LOG = 8


class Errors(NamedTuple):
    bit_errors: Float[Array, "*frames"]
    symbol_errors: Float[Array, "*frames"]
    information: Float[Array, "*frames scales"]  # bits


def information(signed_llrs: Float[Array, "scales bits"]) -> Float[Array, " scales"]:
    """The sum of 1 - log2(1 + exp(-L)). For speed, many bits share one log."""
    filled = jnp.pad(signed_llrs, ((0, 0), (0, -signed_llrs.shape[1] % FACTORS_PER_LOG)))
    # Row by row, since a reduction over an axis would take one entry at a time.
    rows = jnp.split(filled, FACTORS_PER_LOG, 1)
    factors = reduce(jnp.multiply, [(1 + jnp.exp(-abs(row))) / 2 for row in rows])
    lost_nats = jnp.log(factors) + reduce(jnp.add, [jnp.maximum(-row, 0) for row in rows])
    return -lost_nats.sum(1) / math.log(2)


def sign_llrs(labels: Labels, llrs: Llrs) -> Float[Array, " all_bits"]:
    """Turn each LLR so that it is positive if it favours the bit that was sent."""
    shifts = np.arange(len(llrs), dtype=np.uint32)[::-1, None]
    return jnp.where((labels[None] >> shifts) & 1, -llrs, llrs).ravel()


def count_errors(bicm: Bicm, user: User, labels: Labels, soft: Soft, llrs: Llrs) -> Errors:
    real, is_data = llrs.dtype, row_of(bicm.is_data, user)
    wrong_bits = jnp.where(is_data, lax.population_count(bicm.decide(soft, llrs) ^ labels), 0)
    scaled = outer(LLR_SCALES.astype(real), sign_llrs(labels, llrs))
    return Errors(
        wrong_bits.sum().astype(real), (wrong_bits > 0).sum().astype(real), information(scaled)
    )
