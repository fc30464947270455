"""The operations and bytes that a kernel asks for, counted on its traced program.

XLA's own cost analysis counts a loop's body once, and leaves out factorisations.

- Operations are real ones: 2 for each term of a product, 5 n log2 n for an FFT, n³/3 for a
  Cholesky factor, n² for each column of a triangular solve, 9 n³ for an eigendecomposition, and 1
  for any other arithmetic on one number. Complex matrices take four times as many.
- Bytes are those that fusion cannot save: the operands and results of the kernel and of those
  five, what is gathered or written in place, and what a loop hands to its next turn.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

# By the loops of unknown length that it lies in, and by "float64", "float32" or "bytes".
Work = Counter[tuple[tuple[str, ...], str]]

ARITHMETIC = {
    *("add", "add_any", "sub", "mul", "div", "max", "min", "clamp", "abs", "square"),
    *("integer_pow", "pow", "sqrt", "rsqrt", "exp", "log", "log1p", "logistic", "tanh"),
    *("sin", "cos", "erf_inv", "reduce_sum", "reduce_prod", "reduce_max", "reduce_min", "cumsum"),
}
READS = {"gather", "dynamic_slice"}
WRITES = {"dynamic_update_slice": 1, "scatter": 2, "scatter-add": 2}  # the update's place


def _bytes(variables: Iterable[Any]) -> int:
    return sum(each.aval.size * each.aval.dtype.itemsize for each in variables)


def _library_operations(equation: JaxprEqn) -> float | None:
    name, first = equation.primitive.name, equation.invars[0].aval
    parts = 4 if jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.complexfloating) else 1
    if name == "dot_general":
        (summed, _), _ = equation.params["dimension_numbers"]
        terms = math.prod(first.shape[axis] for axis in summed)
        return parts * 2 * equation.outvars[0].aval.size * terms
    if name == "fft":
        return 5 * first.size * math.log2(math.prod(equation.params["fft_lengths"]))
    if name == "triangular_solve":
        return parts * equation.invars[1].aval.size * first.shape[-1]
    if name in ("cholesky", "eigh"):
        return parts * first.size * first.shape[-1] * (9 if name == "eigh" else 1 / 3)
    return None


def _own_work(equation: JaxprEqn) -> Iterator[tuple[str, float]]:
    name = equation.primitive.name
    if name in READS:
        yield "bytes", _bytes(equation.outvars)
    elif name in WRITES:
        yield "bytes", _bytes([equation.invars[WRITES[name]]])
    elif equation.invars and jnp.issubdtype(dtype := equation.outvars[0].aval.dtype, jnp.inexact):
        precision = "float64" if jnp.finfo(dtype).bits == 64 else "float32"
        arrays = [*equation.invars, *equation.outvars]
        if (operations := _library_operations(equation)) is not None:
            yield precision, operations
            yield "bytes", _bytes(arrays)
        elif name in ARITHMETIC:
            each = (6 if name == "mul" else 2) if jnp.issubdtype(dtype, jnp.complexfloating) else 1
            yield precision, each * max(array.aval.size for array in arrays)


def _inner_programs(equation: JaxprEqn) -> list[Jaxpr]:
    """Of a choice only the last, which is the GPU's, or that of a wanted SNR."""
    values = equation.params.get("branches", [None])[-1], *equation.params.values()
    return [_open(value) for value in values if isinstance(value, Jaxpr | ClosedJaxpr)]


def _open(program: Jaxpr | ClosedJaxpr) -> Jaxpr:
    return getattr(program, "jaxpr", program)


def _writes_in_place(equation: JaxprEqn) -> bool:
    inner = (each for program in _inner_programs(equation) for each in program.eqns)
    return equation.primitive.name in WRITES or any(map(_writes_in_place, inner))


def _handed_on(body: Jaxpr) -> int:
    """The bytes that one turn writes anew, and the next one reads."""
    results = set(map(id, body.outvars))
    fresh = (equation for equation in body.eqns if not _writes_in_place(equation))
    return 2 * _bytes(out for equation in fresh for out in equation.outvars if id(out) in results)


def _add(work: Work, program: Jaxpr, loops: tuple[str, ...], times: int) -> None:
    for equation in program.eqns:
        if equation.primitive.name == "scan":
            body, turns = _open(equation.params["jaxpr"]), times * equation.params["length"]
            work[loops, "bytes"] += turns * _handed_on(body)
            _add(work, body, loops, turns)
        elif equation.primitive.name == "while":
            body = _open(equation.params["body_jaxpr"])
            within = (*loops, _open(equation.params["cond_jaxpr"]).debug_info.func_name)
            work[within, "bytes"] += times * _handed_on(body)
            _add(work, body, within, times)
        elif inner := _inner_programs(equation):
            _add(work, inner[0], loops, times)
        elif equation.outvars:
            for kind, amount in _own_work(equation):
                work[loops, kind] += times * amount


def work_of(traced: Jaxpr | ClosedJaxpr) -> Work:
    """Of one call. A loop of unknown length is known by the name of its condition."""
    program = _open(traced)
    work: Work = Counter({((), "bytes"): _bytes([*program.invars, *program.outvars])})
    _add(work, program, (), 1)
    return work


def totals(work: Work, turns: dict[str, float]) -> dict[str, float]:
    """Given the mean turns of the loops of unknown length. One that is not listed counts once."""
    found = dict.fromkeys(("float64", "float32", "bytes"), 0.0)
    for (loops, kind), amount in work.items():
        found[kind] += amount * math.prod(turns.get(loop, 1) for loop in loops)
    return found
