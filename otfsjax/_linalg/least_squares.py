"""The linear MMSE solution of y = F g + noise, for NumPy or JAX arrays.

A job's set-up runs these on the host, where nothing compiles. Traced arrays get derivatives.
"""

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Complex, Inexact

from otfsjax._base.types import AnyArray
from otfsjax._linalg.factors import gram_whitener, whitener

Square = Complex[AnyArray, "size size"]


def matmul(left: Inexact[AnyArray, "..."], right: Inexact[AnyArray, "..."]) -> AnyArray:
    """``left @ right``, at full precision on a GPU too."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return left @ right
    return jnp.matmul(left, right, precision="highest")


def whitening_matrix(covariance: Square) -> Square:
    """L^-1, where L L^H is the covariance."""
    if not isinstance(covariance, np.ndarray):
        return whitener(covariance)[0]
    identity = np.eye(len(covariance))
    return scipy.linalg.solve_triangular(np.linalg.cholesky(covariance), identity, lower=True)


def lmmse_filter(
    F: Complex[AnyArray, "received gains"],
) -> tuple[Complex[AnyArray, "gains received"], Complex[AnyArray, "gains gains"]]:
    """For white g and noise: the filter E F^H from y to g, and a root of E = (I + F^H F)^-1."""
    xp = F.__array_namespace__()
    tall = xp.concatenate([F, xp.eye(F.shape[1], dtype=F.dtype)])
    if isinstance(tall, np.ndarray):
        root = scipy.linalg.solve_triangular(np.linalg.qr(tall, "r"), np.eye(F.shape[1]))
    else:
        root = gram_whitener(tall).conj().T
    return matmul(root, matmul(F, root).conj().T), root
