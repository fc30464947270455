"""The amplifier's curve, as a block of its own."""

from jax.typing import ArrayLike
from jaxtyping import Array, Complex

from otfsjax._engine.arguments import check_known, to_array, to_shape
from otfsjax._engine.pure import bounded_jit
from otfsjax._peaks.amplifier.curves import compress


@bounded_jit()
def _rapp(samples: Complex[Array, "*shape"], smoothness: Array) -> Complex[Array, "*shape"]:
    samples = samples + 0.0
    return compress(samples, smoothness.astype(samples.real.dtype))


def rapp(samples: ArrayLike, smoothness: ArrayLike = 2.0) -> Complex[Array, "*shape"]:
    r"""Rapp's amplifier, :math:`y = x (1 + |x|^{2p})^{-1/2p}`, on samples of any shape.

    Its gain is 1, and it saturates at an amplitude of 1. ``smoothness`` is :math:`p`. Both
    arguments may be traced. `Link.distortion` measures what it does to a frame.

    >>> np.round(abs(phy.rapp(np.array([0.1, 1j, 100]))).tolist(), 3).tolist()
    [0.1, 0.841, 1.0]
    """
    samples = to_array("samples", samples, "Give complex numbers")
    smoothness = to_shape("smoothness", smoothness, (), "one number", kinds="fiu")
    check_known("smoothness", smoothness, lambda p: p > 0, "give a number above 0.")
    return _rapp(samples, smoothness)
