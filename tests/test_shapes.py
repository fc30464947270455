"""The axes named in the solver's annotations, checked at run time."""

from pathlib import Path

SCRIPT = """
import jax, jaxtyping, numpy as np, pytest
with jaxtyping.install_import_hook("otfsjax._rates", "beartype.beartype"):
    from otfsjax._rates import dense, linalg, loading, methods, structured, system
import test_reference_cases as cases
with pytest.raises(jaxtyping.TypeCheckError):
    linalg.log_pivots(jax.numpy.ones((2, 3), "complex64"))
for case in cases.ONE_OF_EACH:
    scheme, grid, paths = cases.unpack(case)
    problem = system.System(scheme, grid, case["pulse"], case["receiver"])
    load, rho = loading.Loading.of(scheme, grid, "float32"), np.ones(40, "float32")
    for way in (methods.Solver(differentiable=False), methods.Solver(batched=True)):
        jax.eval_shape(lambda *a: structured.structured_rates(problem, way, *a), paths, load, rho)
    jax.eval_shape(lambda *a: dense.channel_matrices(problem, *a), paths)
"""


def test_the_solvers_arrays_have_the_axes_that_they_name(python):
    python("-B", "-c", SCRIPT, PYTHONPATH=str(Path(__file__).parent))
