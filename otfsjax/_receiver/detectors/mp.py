"""Message passing (Raviteja, Phan, Hong and Viterbo, IEEE Trans. Wireless Commun. 17(10), 2018).

Each received symbol tells each sent one what it says of it, with all the others as Gaussian noise.
Each sent one answers with its distribution over the points, given the other received symbols. Only
that distribution's first two moments are ever used, so they are all that an *edge* keeps.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Integer

from otfsjax._linalg.products import abs2, choose
from otfsjax._receiver.models.base import LinearModel
from otfsjax._receiver.priors import Logs, Prior, denoise
from otfsjax._receiver.soft import Detected, Soft
from otfsjax._transmitter.constellation import Constellation
from otfsjax._uplink.operators import ByAntenna

ROUNDS = 20
DAMPING = 0.7  # the share of a new answer in an edge
SURE = 0.99  # a symbol has settled once one point is so likely
MOST_RELAPSE = 0.2  # it stops once the settled share is this far below its best
# Of a received symbol's power. With less, wrong answers grow too sure to mend, and errors rise.
LEAST_NOISE = 1e-3
LEAST_PRECISION = 1e-12

Matrix = Complex[Array, "received data"]


class _Edges(NamedTuple):
    mean: Matrix
    variance: Float[Array, "received data"]


class _State(NamedTuple):
    edges: _Edges
    best: Soft  # of the round in which most symbols had settled
    most_settled: Float[Array, ""]
    is_done: Bool[Array, ""]


def _as_estimates(shift: Complex[Array, "*shape"], precision: Float[Array, "*shape"]) -> Soft:
    variance = 1 / jnp.maximum(precision, LEAST_PRECISION)
    return Soft(shift * variance, variance)


def _tell(y: Complex[Array, " received"], H: Matrix, edges: _Edges) -> tuple[Soft, Soft]:
    """What all received symbols say of each sent one, and what all but each edge's own say."""
    mean, variance = H * edges.mean, abs2(H) * edges.variance
    residual = (y - mean.sum(1))[:, None] + mean
    floor = jnp.maximum(LEAST_NOISE * abs2(H).sum(1, keepdims=True), 1)
    noise = floor + jnp.maximum(variance.sum(1, keepdims=True) - variance, 0)
    shift, precision = H.conj() * residual / noise, abs2(H) / noise
    shifts, precisions = shift.sum(0), precision.sum(0)
    of_others = _as_estimates(shifts[None] - shift, precisions[None] - precision)
    return _as_estimates(shifts, precisions), of_others


def _answer(constellation: Constellation, logs: Logs | None, edges: _Edges, told: Soft) -> _Edges:
    def one_row(row: Soft) -> tuple[Array, Array]:
        return denoise(constellation, row.estimate, 1 / row.variance, logs)

    mean, variance = jax.vmap(one_row)(told)
    # The moments of the mixture of the old distribution and the new one.
    between = DAMPING * (1 - DAMPING) * abs2(mean - edges.mean)
    return _Edges(
        edges.mean + DAMPING * (mean - edges.mean),
        edges.variance + DAMPING * (variance - edges.variance) + between,
    )


def detect(
    y: ByAntenna, model: LinearModel, constellation: Constellation, prior: Prior | None = None
) -> Detected:
    y, H = model.whiten(y)
    logs = prior.logs if prior else None

    def one_round(state: _State) -> _State:
        soft, told = _tell(y, H, state.edges)
        weights = constellation._log_likelihoods(soft.estimate, 1 / soft.variance)
        chances = jax.nn.softmax(weights if logs is None else weights + logs, 0)
        settled = model.mean_over_data((chances.max(0) >= SURE).astype(chances.dtype))
        is_best = settled >= state.most_settled
        return _State(
            _answer(constellation, logs, state.edges, told),
            choose(is_best, soft, state.best),
            jnp.maximum(settled, state.most_settled),
            (settled >= 1) | (settled < state.most_settled - MOST_RELAPSE),
        )

    def unless_done(_: Integer[Array, ""], state: _State) -> _State:
        return lax.cond(state.is_done, lambda state: state, one_round, state)

    zeros = jnp.zeros_like(H[0])
    if prior:
        mean, variance = prior.mean, prior.variance
    else:  # the constellation's own moments
        mean, variance = denoise(constellation, zeros, zeros.real, None)
    edges = _Edges(jnp.broadcast_to(mean, H.shape), jnp.broadcast_to(variance, H.shape))
    none_settled = jnp.zeros((), zeros.real.dtype)
    start = _State(edges, Soft(zeros, zeros.real), none_settled, jnp.array(False))
    return Detected(lax.fori_loop(0, ROUNDS, unless_done, start).best)
