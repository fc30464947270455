"""Any constellation: its mapper, its demapper and its soft symbols."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_pytree_node_class
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, Integer, Shaped

from otfsjax._base.checks import SettingError
from otfsjax._base.types import AnyArray
from otfsjax._engine.arguments import check_bits, check_known, check_shape, to_array
from otfsjax._engine.pure import bounded_jit
from otfsjax._linalg.products import abs2, take
from otfsjax._transmitter.labels import bits_of, labels_of
from otfsjax._transmitter.modulation import BITS, PI2_BPSK, modulation_name, qam_points

MOST_BITS = 12  # in a symbol
CERTAIN_LLR = 1e25  # stands for an infinite one, which would leave inf - inf in a sum

Symbols = Complex[Array, " symbols"]
PerSymbol = Float[Array, " symbols"]
Labels = Integer[Array, " symbols"]  # each symbol's index among the points
Llrs = Float[Array, "bits symbols"]  # log P(0) - log P(1), with a label's highest bit first


@register_pytree_node_class
class Constellation:
    r"""The :math:`2^k` points that a symbol can take, as a pytree whose one leaf is the points.

    Point :math:`i` carries the :math:`k` bits of :math:`i`, the highest first. The points are
    scaled to a mean energy of 1, so a gradient changes only their shape. They may be traced. In the
    methods, any leading axes are further frames.

    >>> constellation = phy.Constellation([3, 3j, -3j, -3])
    >>> symbols = constellation.map([0, 1, 1, 1])
    >>> np.allclose(symbols, [1j, -1]), (constellation.llrs(symbols, 0.1) < 0).tolist()
    (True, [False, True, True, True])
    """

    _alternates: ClassVar[bool] = False  # every second symbol is a quarter turn further

    def __init__(self, points: ArrayLike) -> None:
        array = to_array("points", points, "Give 2, 4, 8, ... complex numbers")
        if array.shape not in [(2**bits,) for bits in range(1, MOST_BITS + 1)]:
            raise SettingError(
                f"points: the shape is {array.shape}. Give the shape (2^k,), for k from 1 to "
                f"{MOST_BITS} bits: one complex number for each label."
            )
        check_known("points", array, np.any, "they are all zero. Give points with some energy.")
        self._points: AnyArray = array + 0j

    @staticmethod
    def qam(name: str) -> "Constellation":
        """The constellation of TS 38.211, 5.1: pi2_bpsk, bpsk, qpsk, 16qam, 64qam or 256qam.

        Its BPSK lies on the diagonal. That of ``modulation="bpsk"`` is the same on the real axis.
        pi2_bpsk has those `points` too, but its methods turn the symbols 1, 3, ... by j.
        """
        name = modulation_name("name", name)
        kind = _Alternating if name == PI2_BPSK else Constellation
        return kind(qam_points(BITS[name]) * (1 + 1j if BITS[name] == 1 else 1))

    @property
    def points(self) -> Complex[AnyArray, " points"]:
        """The points in the order of their labels, with a mean energy of 1."""
        return (
            self._points / (self._points * self._points.conj()).real.mean(-1, keepdims=True) ** 0.5
        )

    @property
    def bits(self) -> int:
        """The number :math:`k` of bits in a symbol."""
        return self._points.shape[-1].bit_length() - 1

    def map(self, bits: ArrayLike) -> Complex[Array, "*frames symbols"]:
        """Map (..., n k) bits to (..., n) symbols."""
        return _map(self, check_bits("bits", self._by_symbol("bits", bits, kinds="biuf")))

    def llrs(
        self, estimate: ArrayLike, variance: ArrayLike, prior: ArrayLike | None = None
    ) -> Float[Array, "*frames all_bits"]:
        r"""Demap (..., n) estimates to (..., n k) LLRs, :math:`\log P(0) - \log P(1)`.

        An estimate :math:`\hat x` is its symbol plus a complex Gaussian error with this
        ``variance`` :math:`v`, one number or one for each. Point :math:`p` then has the weight
        :math:`P(p) \exp(-|\hat x - p|^2 / v)`. ``prior`` holds the bits' LLRs beforehand, which
        give :math:`P(p)`. The result includes them: subtract them for the extrinsic LLRs.
        """
        estimate = to_array("estimate", estimate, "Give an array of complex numbers")
        estimate = estimate.reshape(estimate.shape or 1)
        variance = to_array("variance", variance, "Give positive numbers", kinds="fiu")
        pairs = zip(variance.shape[::-1], estimate.shape[::-1], strict=False)
        if variance.ndim > estimate.ndim or any(own not in (1, other) for own, other in pairs):
            check_shape("variance", variance, estimate.shape, "that of estimate, or one number")
        check_known("variance", variance, lambda v: v >= 0, "it is negative. Give a power.")
        if prior is not None:
            prior = to_array("prior", prior, "Give LLRs", kinds="fi", infinite=True)
            if prior.shape != (*estimate.shape, self.bits):
                shape = *estimate.shape[:-1], estimate.shape[-1] * self.bits
                check_shape("prior", prior, shape, "one LLR for each bit")
        return _llrs(self, estimate, variance, prior)

    def moments(
        self, llrs: ArrayLike
    ) -> tuple[Complex[Array, "*frames symbols"], Float[Array, "*frames symbols"]]:
        """Each symbol's mean and variance, both (..., n), from its bits' (..., n k) LLRs."""
        return _moments(self, self._by_symbol("llrs", llrs, kinds="fi", infinite=True))

    def __repr__(self) -> str:
        return f"<Constellation of {2**self.bits} points>"

    def tree_flatten(self) -> tuple[tuple[Any, ...], Any]:
        return (self._points,), None

    @classmethod
    def tree_unflatten(cls, static: Any, leaves: tuple[Any, ...]) -> "Constellation":
        constellation = object.__new__(cls)
        (constellation._points,) = leaves
        return constellation

    def _by_symbol(self, name: str, values: ArrayLike, **kinds: Any) -> Shaped[AnyArray, "..."]:
        """One value for each bit, as (..., n, k)."""
        remedy = f"Give the shape (..., {self.bits} n), for n symbols"
        array = to_array(name, values, remedy, **kinds)
        if not array.shape or array.shape[-1] % self.bits:
            raise SettingError(f"{name}: the shape is {array.shape}. {remedy}.")
        return array.reshape(*array.shape[:-1], array.shape[-1] // self.bits, self.bits)

    # What follows is the contract with the link, which ``Qam`` fulfils one axis at a time.

    @property
    def _listed_points(self) -> Complex[AnyArray, " points"]:
        """The points as a user's detector gets them."""
        return self.points

    @property
    def _listed_labels(self) -> Integer[np.ndarray, " points"]:
        """The label of each of the `_listed_points`."""
        return np.arange(2**self.bits)

    @property
    def _half_distance(self) -> Float[Array, ""] | float:
        """Half the distance between the two closest points."""
        points = jax.lax.stop_gradient(jnp.asarray(self.points))
        distances = abs(points[:, None] - points[None])
        return distances.min(where=~np.eye(len(points), dtype=bool), initial=np.inf) / 2

    def _modulate(self, labels: Integer[Array, "*shape"]) -> Complex[Array, "*shape"]:
        return take(self.points, labels)

    def _decide(self, estimate: Symbols) -> Labels:
        """The label of the nearest point."""
        logs = self._log_likelihoods(estimate, jnp.ones_like(estimate.real))
        return logs.argmax(0).astype(jnp.uint32)

    def _nearest(self, estimate: Symbols) -> Symbols:
        return self._modulate(self._decide(estimate)).astype(estimate.dtype)

    def _demap(self, estimate: Symbols, variance: PerSymbol) -> Llrs:
        return _marginalise(self._log_likelihoods(estimate, 1 / floor_variance(variance)))

    def _denoise(self, estimate: Symbols, precision: PerSymbol) -> tuple[Symbols, PerSymbol]:
        """Each symbol's mean and variance over the points, given a Gaussian estimate of it."""
        return self._average(self._log_likelihoods(estimate, precision))

    def _log_likelihoods(
        self, estimate: Symbols, precision: PerSymbol
    ) -> Float[Array, "points symbols"]:
        """Up to a constant for each symbol."""
        points = jnp.asarray(self.points, estimate.dtype)[:, None]
        return (2 * (points.conj() * estimate[None]).real - abs2(points)) * precision[None]

    def _log_priors(self, llrs: Float[Array, "symbols bits"]) -> Float[Array, "points symbols"]:
        signs = 1.0 - 2 * bits_of(np.arange(2**self.bits), self.bits)
        llrs = jnp.clip(llrs, -CERTAIN_LLR, CERTAIN_LLR)
        return jax.nn.log_sigmoid(signs.astype(llrs.dtype)[:, None] * llrs[None]).sum(-1)

    def _average(self, logs: Float[Array, "points symbols"]) -> tuple[Symbols, PerSymbol]:
        """The mean and variance of the points, with weights whose logarithms these are."""
        weights = jax.nn.softmax(logs, 0)
        points = jnp.asarray(self.points, jnp.result_type(logs, np.complex64))[:, None]
        mean = (weights * points).sum(0)
        return mean, (weights * abs2(points - mean[None])).sum(0)


@register_pytree_node_class
class _Alternating(Constellation):
    """In a link the frame turns the symbols, so only the public methods heed it."""

    _alternates = True


def _turn(constellation: Constellation, symbols: Array, by: complex = 1j) -> Array:
    if not constellation._alternates:
        return symbols
    is_odd = jnp.broadcast_to(np.arange(symbols.shape[-1]) % 2, symbols.shape)
    return jnp.where(is_odd, by * symbols, symbols)


def floor_variance(variance: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Keep a variance above the rounding of a distance, which would else decide the weights."""
    return jnp.maximum(variance, jnp.finfo(variance.dtype).eps)


def _marginalise(logs: Float[Array, "points symbols"]) -> Llrs:
    """Each bit's LLR, from the logarithms of the points' weights."""
    points, symbols = logs.shape
    by_bit = []
    for bit in range(points.bit_length() - 1):
        of_zero, of_one = jax.nn.logsumexp(logs.reshape(2**bit, 2, -1, symbols), (0, 2))
        by_bit.append(of_zero - of_one)
    return jnp.stack(by_bit)


@bounded_jit()
def _map(constellation: Constellation, bits: Shaped[Array, "*shape bits"]) -> Array:
    return _turn(constellation, constellation._modulate(labels_of(bits)))


@bounded_jit()
def _llrs(
    constellation: Constellation, estimate: Array, variance: Array, prior: Array | None
) -> Array:
    dtype = jnp.result_type(estimate, variance, constellation.points)
    variance = jnp.broadcast_to(variance, estimate.shape).astype(jnp.finfo(dtype).dtype)
    precision = 1 / floor_variance(variance.ravel())
    unturned = _turn(constellation, estimate.astype(dtype), by=-1j)
    logs = constellation._log_likelihoods(unturned.ravel(), precision)
    if prior is not None:
        logs += constellation._log_priors(prior.reshape(-1, constellation.bits).astype(logs.dtype))
    return _marginalise(logs).T.reshape(*estimate.shape[:-1], -1)


@bounded_jit()
def _moments(constellation: Constellation, llrs: Array) -> tuple[Array, Array]:
    logs = constellation._log_priors(1.0 * llrs.reshape(-1, constellation.bits))
    mean, variance = constellation._average(logs)
    return _turn(constellation, mean.reshape(llrs.shape[:-1])), variance.reshape(llrs.shape[:-1])
