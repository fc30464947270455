"""H as a matrix, which serves every waveform, detector and channel estimator exactly."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import jax
import jax.numpy as jnp
from jax.tree_util import register_dataclass
from jaxtyping import Array, Bool, Complex, Float

from otfsjax._base.types import AnyArray
from otfsjax._channel.paths import Paths
from otfsjax._channel.taps import AnyPaths
from otfsjax._linalg.factors import eigen, whiten, whitener
from otfsjax._linalg.parts import gram
from otfsjax._linalg.products import abs2, adjoint, product, row_of
from otfsjax._linalg.strategy import current_strategy
from otfsjax._receiver.estimators.base import ChannelEstimate, Rho
from otfsjax._receiver.estimators.nodes import trace_nodes
from otfsjax._receiver.models.base import (
    Centred,
    LinearModel,
    Observation,
    PerCell,
    Probes,
    Resolution,
    Solve,
    Solver,
    Sounding,
    Step,
    Variance,
)
from otfsjax._receiver.models.diagonal import combine_antennas
from otfsjax._receiver.soft import Detected, Soft
from otfsjax._transmitter.constellation import PerSymbol
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.cell_basis import CellBasis, UserSymbols
from otfsjax._uplink.cells import CellStatistics
from otfsjax._uplink.operators import AtAntennas, ByAntenna
from otfsjax._uplink.waveform import Matrices, User, from_all_senders

Covariance = Complex[Array, "received received"]
Gram = Complex[Array, "data data"]


@register_dataclass
@dataclass(frozen=True)
class DenseModel(LinearModel):
    """H and the noise as matrices, whose antenna runs slowest. Padding is zero in H."""

    H: Complex[Array, "received data"]
    noise: Covariance
    interference: Covariance | None = None  # which grows with the SNR, and `at_snr` adds

    @property
    def is_data(self) -> Bool[Array, " data"]:  # type: ignore[override]
        return self.H.any(0)

    def at_snr(self, rho: Rho) -> "DenseModel":
        noise = self.noise if self.interference is None else self.noise + rho * self.interference
        return DenseModel(rho**0.5 * self.H, noise)

    def whiten(
        self, y: Complex[Array, "*antennas cells"]
    ) -> tuple[Complex[Array, " received"], Complex[Array, "received data"]]:
        both = whiten(self.noise, jnp.concatenate([y.reshape(-1, 1), self.H], 1))
        return both[:, 0], both[:, 1:]

    def with_noise_raised(self, shares: PerSymbol) -> "DenseModel":
        """By these shares of itself, in each symbol at every antenna."""
        scale = jnp.tile((1 + shares) ** 0.5, len(self.noise) // len(shares))
        return replace(self, noise=self.noise * jnp.outer(scale, scale))

    def about(self, y: ByAntenna, mean: UserSymbols, variance: Variance) -> Centred:
        rest = y - product("id,d->i", self.H, mean).reshape(y.shape)
        return Centred(rest, replace(self, H=variance**0.5 * self.H))

    def one_tap(self, y: ByAntenna) -> Soft:
        cells = CellStatistics.of_matrices(self.H, self.noise + gram(self.H), antennas=len(y))
        return combine_antennas(y.T[: self.H.shape[1]], cells)

    def equalise_cells(self, cells: AtAntennas, basis: CellBasis, shares: PerCell) -> Soft:
        (R, d), data = (len(cells), shares.size), self.H.shape[1]
        U = jax.vmap(basis.spread)(jnp.eye(d, dtype=cells.dtype)).reshape(d, d).T
        H = product("ci,aij->acj", U, self.H.reshape(R, d, data))
        noise = product("ci,aibj->acbj", U, self.noise.reshape(R, d, R, d))
        covariance = product("acbj,cj->cab", noise, U.conj()) + product("acj,bcj->cab", H, H.conj())
        sizes = jnp.where(shares > 0, shares, 1).reshape(d, 1) ** 0.5
        sources = basis.repeat(U.T[:data].reshape(data, *shares.shape)).reshape(data, d).T
        taps = product("acj,cj->ca", H, sources.conj()) / sizes
        soft = combine_antennas(cells.reshape(R, d).T, CellStatistics(taps, covariance))
        return soft.reshape(shares.shape)

    def lmmse(self, y: ByAntenna, resolution: Resolution) -> Detected:
        """H^H C^-1 y over its gain, the diagonal of H^H C^-1 H, with C the covariance of y."""
        y, H = DenseModel(self.H, self.noise + gram(self.H)).whiten(y)
        return Detected(Soft.from_lmmse(product("id,i->d", H.conj(), y), abs2(H).sum(0)))

    def factor(self, y: ByAntenna, resolution: Resolution) -> Solve:
        y, H = self.whiten(y)
        solver = _by_cholesky if current_strategy().differentiable else _by_eigen
        return solver(gram(adjoint(H)), product("id,i->d", H.conj(), y))


def _by_eigen(inner_products: Gram, matched: UserSymbols) -> Solve:
    """Solve every step by one eigendecomposition of H^H H, which has no derivative."""
    powers, modes = eigen(inner_products)
    powers, matched = jnp.maximum(powers, 0), product("dk,d->k", modes.conj(), matched)

    def solve(mean: UserSymbols, variance: Variance) -> Step:
        errors = variance / (1 + variance * powers)
        shift = errors * (matched - powers * product("dk,d->k", modes.conj(), mean))
        gain = product("dk,k->d", abs2(modes), errors * powers)
        return Step(product("dk,k->d", modes, shift), gain)

    return solve


def _by_cholesky(inner_products: Gram, matched: UserSymbols) -> Solve:
    """Solve each step by a Cholesky factor of H^H H + 1 / v."""

    def solve(mean: UserSymbols, variance: Variance) -> Step:
        root, _ = whitener(inner_products + jnp.eye(len(mean), dtype=mean.dtype) / variance)
        residual = matched - product("ij,j->i", inner_products, mean)
        shift = product("ki,kj,j->i", root.conj(), root, residual)
        gain = (root.conj() * product("kj,ji->ki", root, inner_products)).real.sum(0)
        return Step(shift, gain)

    return solve


def _at_each_antenna(covariance: Complex[AnyArray, "symbols symbols"], antennas: int) -> Covariance:
    """The covariance of noise that is independent from antenna to antenna."""
    return jnp.kron(jnp.eye(antennas, dtype=covariance.dtype), covariance)


@register_dataclass
@dataclass(frozen=True)
class DenseSolver(Solver):
    data: int = field(metadata={"static": True})  # the most data symbols of any user
    # For an estimate that lacks a covariance: the other users' mean one at 0 dB, and its prior.
    others: Complex[AnyArray, "users symbols symbols"] | None = None
    prior: Paths | None = None

    def _data_columns(
        self, air: AirInterface, user: User, H: Sounding
    ) -> Complex[Array, "rows data"]:
        return (H * row_of(air.frame.amplitude, user)[None])[:, : self.data]

    def _model(
        self,
        air: AirInterface,
        matrices: Matrices,
        of_others: Float[AnyArray, "users symbols"],
        user: User,
    ) -> DenseModel:
        """At 0 dB, among other users who send with these amplitudes."""
        Q, d = of_others.shape
        heard = from_all_senders(matrices, user, Q).reshape(-1, Q, d)
        of_others = of_others * (jnp.arange(Q) != user)[:, None]
        interference = gram((heard * of_others[None]).reshape(len(heard), -1)) if Q > 1 else None
        noise = _at_each_antenna(air.waveform.noise_covariance(user), len(heard) // d)
        return DenseModel(self._data_columns(air, user, heard[:, user]), noise, interference)

    def known_models(
        self, air: AirInterface, paths: AnyPaths, probes: Probes
    ) -> Callable[[User], LinearModel]:
        return partial(self._model, air, air.waveform.matrices(paths), air.frame.amplitude)

    def model_among(
        self,
        air: AirInterface,
        user: User,
        paths: AnyPaths,
        of_others: Float[Array, "users symbols"],
    ) -> DenseModel:
        """One user's model at 0 dB, where the others send with these amplitudes."""
        return self._model(air, air.waveform.matrices(paths), of_others, user)

    def model_beside(
        self,
        air: AirInterface,
        user: User,
        paths: AnyPaths,
        others: Complex[Array, "symbols symbols"],
    ) -> DenseModel:
        """The same, where the others have this covariance at each antenna."""
        H = air.waveform.own_matrix(user, paths).reshape(-1, len(others))
        covariances = air.waveform.noise_covariance(user), others
        by_antenna = (_at_each_antenna(each, len(H) // len(others)) for each in covariances)
        return DenseModel(self._data_columns(air, user, H), *by_antenna)

    def observe(
        self,
        air: AirInterface,
        user: User,
        received: ByAntenna,
        estimate: ChannelEstimate,
        rho: Rho,
        probes: Probes,
    ) -> Observation:
        (Q, d), H, noise = air.frame.amplitude.shape, estimate.matrix, estimate.covariance
        if H is None:
            H = self.true_soundings(air, estimate.delay_taps.paths(users=Q), probes)(user)
        if noise is None:
            interference = estimate.missed_power * jnp.eye(d, dtype=H.dtype)
            if self.others is not None:
                interference += row_of(self.others, user)
            noise = air.waveform.noise_covariance(user)
            if air.distortion:
                interference += row_of(air.distortion.of_others, user) * noise
            noise += rho * interference
        pilots = product("id,d->i", H, row_of(air.frame.pilots, user)).reshape(received.shape)
        model = DenseModel(self._data_columns(air, user, H), _at_each_antenna(noise, len(received)))
        return Observation(received - rho**0.5 * pilots, model.at_snr(rho), H)

    def true_soundings(
        self, air: AirInterface, paths: AnyPaths, probes: Probes
    ) -> Callable[[User], Sounding]:
        matrices = air.waveform.matrices(paths)
        return lambda user: matrices(user, user).reshape(-1, air.frame.amplitude.shape[1])

    def refit(self, air: AirInterface) -> "DenseSolver":
        if self.prior is None:
            return self
        return replace(self, others=trace_nodes(air, self.prior).others)
