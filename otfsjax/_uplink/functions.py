"""The uplink's public functions, which are pure functions of one channel draw or frame."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Shaped
from numpy.typing import ArrayLike

from otfsjax._base.checks import whole_number
from otfsjax._base.grid import Grid
from otfsjax._channel.paths import Paths
from otfsjax._engine.pure import bounded_jit
from otfsjax._linalg.precision import in_precision
from otfsjax._linalg.strategy import each
from otfsjax._schemes.base import Scheme
from otfsjax._schemes.patterns import TFScheme
from otfsjax._uplink.arguments import check_room, to_paths, to_symbols, to_uplink
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.uplink import Uplink

MOST_OVERSAMPLING = 1024


def effective_channel(
    scheme: Scheme, grid: Grid, paths: Paths, pulse: str = "rect"
) -> Complex[Array, "receivers senders received symbols"]:
    r"""The paper's DD channel matrices (Theorems 1 to 4), in its order and scale.

    Receiver :math:`q` gets :math:`y_q = \sum_r H_{qr} x_r` plus noise. The entries have no unit.
    The shape is (receiver, transmitter, R d, d) for R antennas, which run slowest, and d symbols a
    user. Users with fewer symbols are padded with zeros. Powers and tapers are not included.

    >>> still = oj.Paths(np.ones((2, 1)), np.zeros((2, 1)), np.zeros((2, 1)))
    >>> oj.effective_channel(oj.ITFMA(2, 1), oj.Grid(4, 3), still).shape
    (2, 2, 6, 6)
    """
    uplink = to_uplink(scheme, grid, pulse)
    paths = to_paths(paths, uplink)
    side = scheme.Q * scheme._most_symbols(grid)
    antennas = paths.gain.size // paths.delay.size
    check_room("effective_channel", uplink, antennas * side**2)
    return _matrices(uplink, paths)


def propagate(
    scheme: Scheme, grid: Grid, paths: Paths, symbols: ArrayLike, pulse: str = "rect"
) -> Complex[Array, "receivers received"]:
    r"""What each receiver gets without noise, :math:`y_q = \sum_r H_{qr} x_r`, for one draw.

    ``symbols`` is (Q, d), and the result (Q, R d) for R antennas, which run slowest. It equals
    `effective_channel` times the symbols, in the same order and scale, but builds no such matrix,
    so it suits large grids. A user with fewer symbols sends only its first ones. Powers and tapers
    are not included: scale the symbols.

    The function is pure, and computes in the higher precision of ``paths`` and ``symbols``; float64
    needs JAX's 64-bit mode. Both may be traced by ``jit``, ``vmap`` or ``grad``, and their values
    then go unchecked. The other arguments are static. ``pulse`` is as in :doc:`configuration`.

    >>> scheme, grid, paths = oj.ITFMA(2, 1), oj.Grid(4, 3), oj.draw_paths(2, antennas=3)
    >>> symbols = np.ones((2, 6))
    >>> received = oj.propagate(scheme, grid, paths, symbols)
    >>> matrices = oj.effective_channel(scheme, grid, paths)
    >>> received.shape
    (2, 18)
    >>> np.allclose(received, np.einsum("qrij,rj->qi", matrices, symbols), atol=1e-5)
    True
    """
    uplink = to_uplink(scheme, grid, pulse)
    grids = scheme.Q if isinstance(scheme, TFScheme) else 1
    check_room("propagate", uplink, grids * grid.M * grid.N)
    return _propagate(uplink, to_paths(paths, uplink), to_symbols(symbols, uplink))


def time_signal(
    scheme: Scheme, grid: Grid, symbols: ArrayLike, oversampling: int = 4
) -> Complex[Array, "users samples"]:
    r"""Each user's baseband signal of one frame, at ``oversampling`` times :math:`M \Delta f`.

    In slot :math:`n` it is :math:`\sum_m X[n, m] e(m \Delta f (t - t_n)) / \sqrt{M}`, where
    :math:`t_n` is the end of the slot's prefix, if it has one. So subcarrier 0 is at 0 Hz, and
    outside prefixes the mean power is the symbols' energy over M N. The first sample is the
    frame's start, and all are evenly spaced, even if a prefix holds no whole number of them.
    `Zak` has no slots: its pulsones are sampled over the frame, in the same scale.

    ``symbols`` is (Q, d), as for `propagate`. The function is pure, and computes in their
    precision. They may be traced by ``jit``, ``vmap`` or ``grad``.

    >>> signal = oj.time_signal(oj.DFTsOFDM(1, cp=0), oj.Grid(4, 1), [[1, -1, -1, 1]])
    >>> signal.shape, np.allclose(signal[0, ::4], [1, -1, -1, 1], atol=1e-6)
    ((1, 16), True)
    """
    uplink = to_uplink(scheme, grid, "rect")
    oversampling = whole_number("oversampling", oversampling, most=MOST_OVERSAMPLING)
    samples = scheme.Q * grid.M * grid.N * oversampling
    check_room(f"time_signal with oversampling={oversampling}", uplink, samples)
    return _time_signals(uplink, oversampling, to_symbols(symbols, uplink))


@bounded_jit(static=1)
def _matrices(uplink: Uplink, paths: Paths) -> Complex[Array, "users users received symbols"]:
    waveform = in_precision(waveform_of(uplink, as_in_paper=True), paths.delay.dtype)
    Q, d = waveform.present.shape
    to_one_receiver = jax.vmap(waveform.matrices(paths), in_axes=(None, 0))
    users = jnp.arange(Q)
    return jax.vmap(to_one_receiver, in_axes=(0, None))(users, users).reshape(Q, Q, -1, d)


@bounded_jit(static=1)
def _propagate(
    uplink: Uplink, paths: Paths, symbols: Shaped[Array, "users symbols"]
) -> Complex[Array, "users received"]:
    is_inexact = jnp.issubdtype(symbols.dtype, jnp.inexact)
    dtype = np.result_type(paths.gain.dtype, symbols.dtype if is_inexact else np.float32)
    real = np.finfo(dtype).dtype
    waveform = in_precision(waveform_of(uplink, as_in_paper=True), real)
    received = waveform.propagate(in_precision(paths, real), symbols.astype(dtype))
    return received.reshape(len(received), -1)


@bounded_jit(static=2)
def _time_signals(
    uplink: Uplink, oversampling: int, symbols: Shaped[Array, "users symbols"]
) -> Complex[Array, "users samples"]:
    is_inexact = jnp.issubdtype(symbols.dtype, jnp.inexact)
    dtype = np.result_type(symbols.dtype, np.complex64) if is_inexact else jnp.result_type(complex)
    waveform = in_precision(waveform_of(uplink), np.finfo(dtype).dtype)
    symbols = symbols.astype(dtype)
    users = jnp.arange(len(symbols))
    return each(lambda user: waveform.time_signal(user, symbols[user], oversampling), users)
