"""The detectors, the linear model and the channel estimator's core, on a plain y and H."""

from functools import partial
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax.tree_util import register_pytree_node_class
from jax.typing import ArrayLike
from jaxtyping import Array, Complex

from otfsjax._base.checks import SettingError
from otfsjax._base.types import AnyArray
from otfsjax._engine.arguments import check_known, to_array, to_shape
from otfsjax._linalg.least_squares import lmmse_filter, matmul
from otfsjax._receiver.detectors.registry import DETECTORS
from otfsjax._receiver.models import base
from otfsjax._receiver.models.dense import DenseModel
from otfsjax._receiver.priors import Prior
from otfsjax._receiver.soft import Soft
from otfsjax._transmitter.constellation import CERTAIN_LLR, Constellation
from otfsjax._transmitter.qam import Qam
from otfsjax.phy._running import call_step, run_step, working_precision

Matrix = Complex[Array, "received symbols"]
Vector = Complex[Array, " _"]


@register_pytree_node_class
class LinearModel:
    r""":math:`y = H x + w`, for symbols :math:`x` of unit energy and noise :math:`w`.

    ``H`` is (m, n), and ``noise_covariance`` (m, m), or left out for white noise of unit variance.
    `Link.linear_model` gives one too. Under ``solver="fast"`` that holds an operator of FFTs in
    place of the matrix: it cannot `whiten`, nor be an argument or a result of ``jit``.

    >>> model = phy.LinearModel(2 * np.eye(2), noise_covariance=np.diag([1, 4]))
    >>> estimate, variance = model.lmmse([2, -2j])
    >>> np.allclose(estimate, [1, -1j]), np.allclose(variance, [0.25, 1])
    (True, True)
    """

    def __init__(self, H: ArrayLike, noise_covariance: ArrayLike | None = None) -> None:
        H = to_array("H", H, "Give a matrix of the shape (received, symbols)")
        if H.ndim != 2 or not H.size:
            raise SettingError(
                f"H: the shape is {H.shape}. Give the shape (received, symbols). For a batch, use "
                "jax.vmap."
            )
        noise, rows = np.eye(len(H)) if noise_covariance is None else noise_covariance, len(H)
        noise = to_shape(
            "noise_covariance", noise, (rows, rows), "a row and a column for each of H's rows"
        )
        if noise_covariance is not None:
            reason = "it is not Hermitian and positive definite. Give the mean of w w^H."
            check_known("noise_covariance", noise, _is_covariance, reason)
        self._model: base.LinearModel = DenseModel(H + 0j, noise + 0j)  # type: ignore[arg-type]
        self._by_antenna: tuple[int, ...] = (rows,)
        self._symbols = H.shape[1]

    @classmethod
    def _of(cls, model: base.LinearModel, by_antenna: tuple[int, ...], symbols: int) -> Self:
        """Wrap a model whose y has that shape, for its first symbols."""
        return cls.tree_unflatten((by_antenna, symbols), (model,))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of H: (m, n)."""
        return int(np.prod(self._by_antenna)), self._symbols

    def lmmse(self, y: ArrayLike, mean: ArrayLike | None = None, variance: ArrayLike = 1.0) -> Soft:
        r"""The unbiased LMMSE ``(estimate, variance)`` of each symbol, both (n,), from y, (m,).

        The symbols lie about the prior ``mean`` :math:`\mu`, (n,), with one ``variance``
        :math:`v`. With :math:`W = v H^H (v H H^H + K)^{-1}` and the gains :math:`g`, the diagonal
        of :math:`W H`, the estimate is :math:`\mu + W (y - H \mu) / g`, and its variance
        :math:`v (1 / g - 1)`. It is extrinsic: a symbol's own prior has no part in it.
        """
        mean = np.zeros(self._symbols) if mean is None else mean
        mean = to_shape("mean", mean, (self._symbols,), "one for each column of H") + 0j
        variance = to_shape("variance", variance, (), "one number for all symbols", kinds="fiu")
        check_known("variance", variance, lambda v: v > 0, "give a number above 0.")
        return self._run(_solve, (), y, mean, variance + 0.0)

    def whiten(self, y: ArrayLike) -> tuple[Vector, Matrix]:
        """:math:`L^{-1} y` and :math:`L^{-1} H`, where :math:`L L^H` is the noise's covariance."""
        self._check_matrix("whiten")
        return self._run(_whiten, (), y)

    def __repr__(self) -> str:
        return f"<LinearModel of the shape {self.shape}>"

    def tree_flatten(self) -> tuple[tuple[Any, ...], Any]:
        return (self._model,), (self._by_antenna, self._symbols)

    @classmethod
    def tree_unflatten(cls, static: Any, leaves: tuple[Any, ...]) -> Self:
        model = object.__new__(cls)
        (model._by_antenna, model._symbols), (model._model,) = static, leaves
        return model

    def _check_matrix(self, name: str) -> None:
        if not isinstance(self._model, DenseModel):
            raise SettingError(f'{name}: it needs a matrix. Make the Link with solver="exact".')

    def _run(self, step: Any, static: tuple[Any, ...], y: ArrayLike, *arrays: Any) -> Any:
        y = to_shape("y", y, self.shape[:1], "one entry for each row of H") + 0j
        static, y = (*static, self._symbols), y.reshape(self._by_antenna)
        if isinstance(self._model, DenseModel):
            is_single = np.result_type(self._model.H.dtype, y.dtype) == np.complex64
            precision = working_precision("float32" if is_single else None)
            return run_step(step, static, precision, self._model, y, *arrays)
        inner = self._model
        while isinstance(inner, base.WrappedModel):
            inner = inner.model
        precision = inner.amplitude.dtype.name  # type: ignore[attr-defined]
        return call_step(partial(step, *static, self._model), (), precision, y, *arrays)


def _is_covariance(matrix: np.ndarray) -> bool:
    is_hermitian = np.allclose(matrix, matrix.conj().T, atol=1e-5 * abs(matrix).max())
    return is_hermitian and bool(np.linalg.eigvalsh(matrix + 0.0).min() > 0)


def _first(symbols: int, soft: Soft) -> Soft:
    return Soft(soft.estimate[:symbols], soft.variance[:symbols])


def _solve(symbols: int, model: base.LinearModel, y: Array, mean: Array, variance: Array) -> Soft:
    mean = jnp.pad(mean, (0, len(model.is_data) - symbols))
    return _first(symbols, model.factor(y, 0.0)(mean, variance).extrinsic(mean, variance))


def _whiten(symbols: int, model: base.LinearModel, y: Array) -> tuple[Vector, Matrix]:
    y, H = model.whiten(y)
    return y, H[:, :symbols]


def _run_detector(
    name: str,
    symbols: int,
    model: base.LinearModel,
    y: Array,
    constellation: Constellation,
    logs: Array | None,
) -> Soft:
    (load, _), priors = DETECTORS[name], []
    if logs is not None:
        padded = jnp.pad(logs.T, ((0, 0), (0, len(model.is_data) - symbols)))
        priors.append(Prior.of(constellation, jnp.maximum(padded, -CERTAIN_LLR)))
    return _first(symbols, load()(y, model, constellation, *priors).soft)


def _as_model(H: ArrayLike | LinearModel) -> LinearModel:
    return H if isinstance(H, LinearModel) else LinearModel(H)


def _detect(
    name: str, y: ArrayLike, model: LinearModel, constellation: Any, prior: ArrayLike | None
) -> Soft:
    _, needs = DETECTORS[name]
    if needs.uses == "whiten":
        model._check_matrix(name)
    if constellation is None and prior is not None:
        raise SettingError("prior: it weighs the constellation's points. Give those too.")
    if constellation is None and needs.is_linear:
        constellation = Qam(8)  # an iterative solve is then close enough for any
    elif not isinstance(constellation, Constellation):
        constellation = Constellation(constellation)
    if prior is not None:
        shape, meaning = (model.shape[1], 2**constellation.bits), "(columns of H, points)"
        prior = to_shape("prior", prior, shape, meaning, kinds="fi", infinite=True) + 0.0
        reason = "give logarithms of probabilities, with a finite one in each row."
        check_known("prior", prior, lambda logs: np.isfinite(logs.max(1)), reason)
    return model._run(_run_detector, (name,), y, constellation, prior)


def lmmse(
    y: ArrayLike,
    H: ArrayLike | LinearModel,
    constellation: Any = None,
    prior: ArrayLike | None = None,
) -> Soft:
    r"""The unbiased LMMSE detector: `LinearModel.lmmse` for symbols of which nothing is known.

    Every detector here takes y, (m,); H, as an (m, n) matrix for white noise of unit variance, or
    as a `LinearModel`; and a `Constellation` or its points. It returns ``(estimate, variance)``,
    both (n,), so it can be the ``detector`` of a `Link`, or a step of your own.

    ``prior``, (n, points), holds the logarithm of each point's probability, as in a turbo round. A
    linear detector goes by its mean and variance. The result leaves out each symbol's own prior.

    >>> np.allclose(phy.lmmse([3, 1], [[1, 1], [1, -1]]).estimate, [2, 1])
    True
    """
    return _detect("lmmse", y, _as_model(H), constellation, prior)


def one_tap(
    y: ArrayLike,
    H: ArrayLike | LinearModel,
    constellation: Any = None,
    prior: ArrayLike | None = None,
) -> Soft:
    r"""Estimate symbol :math:`i` from its own cell alone: :math:`y_i / H_{ii}` at one antenna.

    All else that reaches the cell counts as noise. A matrix is (R n, n) for R antennas, which run
    slowest and are combined by LMMSE. The arguments are those of `lmmse`.

    >>> np.allclose(phy.one_tap([2, 4j], np.diag([2, 4])).estimate, [1, 1j])
    True
    """
    model = _as_model(H)
    rows, symbols = model.shape
    if model._by_antenna == (rows,):  # it is no link's, which would know its antennas
        if rows % symbols:
            raise SettingError(f"H: the shape is {model.shape}. Give (R n, n), for R antennas.")
        model = LinearModel._of(model._model, (rows // symbols, symbols), symbols)
    return _detect("one_tap", y, model, constellation, prior)


def oamp(
    y: ArrayLike, H: ArrayLike | LinearModel, constellation: Any, prior: ArrayLike | None = None
) -> Soft:
    """Orthogonal approximate message passing (Ma and Ping, IEEE Access 5, 2017), in 8 rounds.

    Each round takes `LinearModel.lmmse`, puts its result on the constellation, and feeds back as
    the next prior only what that adds. The arguments are those of `lmmse`.

    >>> estimate, _ = phy.oamp([9, 0], [[4, 5], [4, -4]], constellation=[1, -1])
    >>> np.sign(estimate.real).tolist()
    [1.0, 1.0]
    """
    return _detect("oamp", y, _as_model(H), constellation, prior)


def ep(
    y: ArrayLike, H: ArrayLike | LinearModel, constellation: Any, prior: ArrayLike | None = None
) -> Soft:
    """Expectation propagation (Cespedes et al., IEEE Trans. Commun. 62(8), 2014), in 10 rounds.

    It is `oamp` with a prior variance for each symbol, so it needs H as a matrix. The arguments are
    those of `lmmse`.

    >>> estimate, _ = phy.ep([9, 0], [[4, 5], [4, -4]], constellation=[1, -1])
    >>> np.sign(estimate.real).tolist()
    [1.0, 1.0]
    """
    return _detect("ep", y, _as_model(H), constellation, prior)


def mp(
    y: ArrayLike, H: ArrayLike | LinearModel, constellation: Any, prior: ArrayLike | None = None
) -> Soft:
    """Message passing (Raviteja et al., IEEE Trans. Wireless Commun. 17(10), 2018).

    Each received symbol takes all but one of those sent as Gaussian noise. It suits a sparse H,
    which it needs as a matrix. The arguments are those of `lmmse`.

    >>> estimate, _ = phy.mp([9, 0], [[4, 5], [4, -4]], constellation=[1, -1])
    >>> np.sign(estimate.real).tolist()
    [1.0, 1.0]
    """
    return _detect("mp", y, _as_model(H), constellation, prior)


def estimate_gains(y: ArrayLike, H: ArrayLike | LinearModel) -> tuple[Vector, Matrix]:
    r"""The built-in channel estimator: the LMMSE estimate of the gains in :math:`y = H g + w`.

    y is (m,). Each of the n columns of H holds the pilots as they would arrive by one path, times
    the root of that path's mean power, so the gains have unit variance. H is a matrix for white
    noise, or a `LinearModel` whose noise includes the data. After whitening, it returns
    :math:`E H^H y`, (n,), and its error's covariance :math:`E = (I + H^H H)^{-1}`, (n, n).

    >>> gains, covariance = phy.estimate_gains([5], [[2]])
    >>> np.allclose(gains, 2), np.allclose(covariance, 0.2)
    (True, True)
    """
    model = _as_model(H)
    model._check_matrix("estimate_gains")
    return model._run(_estimate_gains, (), y)


def _estimate_gains(symbols: int, model: base.LinearModel, y: Array) -> tuple[AnyArray, AnyArray]:
    y, H = _whiten(symbols, model, y)
    to_gains, root = lmmse_filter(H)
    return matmul(to_gains, y), matmul(root, root.conj().T)
