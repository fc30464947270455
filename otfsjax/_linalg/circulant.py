"""Many small matrices cut from circulant ones, along the last axis as in ``elimination.py``.

There every operation is a plain vector loop.
"""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from otfsjax._base.types import AnyArray, DType
from otfsjax._linalg import elimination
from otfsjax._linalg.parts import real_form, unpack
from otfsjax._linalg.products import product
from otfsjax._linalg.strategy import compute_once, current_strategy
from otfsjax._linalg.trig import cosine_and_sine


def first_columns(
    weights: Complex[AnyArray, "lanes circulants waves channels"],
    cycles: Float[AnyArray, "lanes circulants waves"],
    basis: Complex[np.ndarray, "size size"],
    real: DType,
) -> Float[Array, "2 size circulants channels lanes"]:
    """The first columns, as parts, of circulants whose eigenvalue l sums weight e(cycles l).

    The ``basis`` takes eigenvalues to a first column.
    """
    size = len(basis)
    transposed = [x.T.astype(real) for x in (cycles, weights.real, weights.imag)]
    cycles, re, im = compute_once(transposed)
    index = jnp.arange(size, dtype=real)[None, :, None, None]
    cosine, sine = compute_once(cosine_and_sine(cycles[:, None] * index))
    re, im = re[:, :, None], im[:, :, None]
    values_re = (re * cosine[None] - im * sine[None]).sum(1)
    values_im = (re * sine[None] + im * cosine[None]).sum(1)
    eigenvalues = jnp.concatenate([values_re, values_im], 1)
    columns = product("kl,alqw->kqaw", real_form(basis).astype(real), eigenvalues)
    return columns.reshape(2, size, *columns.shape[1:])


def packed_grams(
    parts: Float[Array, "2 columns *stack rows lanes"],
) -> Float[Array, "*stack rows rows lanes"]:
    """H H^H of each matrix, packed."""
    all_re, all_im = compute_once((parts[0], parts[1]))
    outers = [
        (re + im)[..., None, :] * re[..., None, :, :]
        + (im - re)[..., None, :] * im[..., None, :, :]
        for re, im in zip(all_re, all_im, strict=True)
    ]
    return compute_once(reduce(jnp.add, outers))


def packed_log_determinants(
    packed: Float[Array, "*stack size size lanes"], rho: Float[Array, " rhos"]
) -> Float[Array, "lanes *stack rhos"]:
    """log det(I + rho C) of each matrix."""
    *stack, size, _, lanes = packed.shape
    bands = unpack(jnp.moveaxis(packed, -1, 0).reshape(-1, 1, 1, size, size))
    logs = elimination.log_determinants(bands, rho, unrolled=current_strategy().barriers)
    return logs.reshape(lanes, *stack, len(rho))
