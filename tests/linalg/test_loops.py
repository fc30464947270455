"""Loops of unknown length under a GPU's strategy."""

import jax
import numpy as np
import pytest

from otfsjax._linalg.loops import result_of_loop
from otfsjax._linalg.strategy import Strategy, compiling_with

pytestmark = pytest.mark.quick


def collatz_steps(start):
    """Past its end, the sequence leaves 1 again."""

    def step(state):
        value, steps = state
        return jax.numpy.where(value % 2, 3 * value + 1, value // 2), steps + 1

    return result_of_loop(lambda state: state[0] > 1, step, (start, 0), lambda state: state[1])


@pytest.mark.parametrize(
    ("starts", "steps"), [([[1, 2], [6, 27]], [[0, 1], [8, 111]]), ([[], []], [[], []])]
)
def test_each_member_of_a_batch_keeps_the_result_of_its_own_end(starts, steps):
    with compiling_with(Strategy(batched=True)):
        found = jax.jit(jax.vmap(jax.vmap(collatz_steps)))(np.array(starts, np.int32))
    assert found.tolist() == steps
