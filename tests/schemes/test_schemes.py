"""What the schemes say of themselves."""

import numpy as np
import pytest

import otfsjax as oj

pytestmark = pytest.mark.quick


@pytest.mark.usefixtures("x64")
def test_sampled_afdm_has_one_entry_in_each_row():
    path = oj.Paths(np.ones((1, 1)), np.full((1, 1), 2 / 60e3), np.full((1, 1), 15e3 / 4))
    matrix = abs(
        oj.effective_channel(oj.AFDM(1, 3, 0.1), oj.Grid(4, 4), path, "rect_sampled")[0, 0]
    )
    np.testing.assert_allclose(np.sort(matrix), np.tile(np.eye(16)[-1], (16, 1)), atol=1e-12)


def test_default_factors():
    expected = {1: (1, 1), 2: (2, 1), 6: (3, 2), 9: (3, 3), 12: (4, 3), 18: (6, 3)}
    assert {Q: oj.IDDMA.for_users(Q) for Q in expected} == {
        Q: oj.IDDMA(*g) for Q, g in expected.items()
    }
    assert oj.ITFMA.for_users(6, oj.Grid(8, 9)) == oj.ITFMA(2, 3)
