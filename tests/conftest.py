import jax
import matplotlib
import pytest

matplotlib.use("agg")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
