"""Both solvers against exact values from an independent integration of the waveform."""

import jax
import numpy as np
import pytest
from support import CASES, CELL_CASES, complex_array

import otfsjax as oj
from otfsjax._efficiency.on_bands import structured_rates
from otfsjax._efficiency.on_matrices import dense_rates
from otfsjax._linalg.determinants import Solver
from otfsjax._schemes import SCHEMES
from otfsjax._schemes.base import padded
from otfsjax._schemes.guards import symbol_power
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.response import System

pytestmark = pytest.mark.usefixtures("x64")


def label(case):
    return "-".join(str(part) for part in (case["scheme"]["name"], case["pulse"], case["receiver"]))


def unpack(case):
    grid = oj.Grid(case["M"], case["N"], case["delta_f"])
    paths = oj.Paths(
        complex_array(case["gain"]), np.array(case["delay"]), np.array(case["doppler"])
    )
    keys = {key: value for key, value in case["scheme"].items() if key not in ("name", "Q")}
    return SCHEMES[case["scheme"]["name"]]._from_keys(len(paths.gain), grid, **keys), grid, paths


@pytest.mark.parametrize("case", CASES + CELL_CASES, ids=label)
def test_spectral_efficiency(case):
    options = {
        key: case[key] for key in ("pulse", "receiver", "power_db", "power_limit") if key in case
    }
    se = oj.spectral_efficiency(*unpack(case), case["snr_db"], **options)
    np.testing.assert_allclose(se, case["se"], rtol=0, atol=1e-9)


ONE_OF_EACH = list({(c["scheme"]["name"], c["receiver"]): c for c in CASES[::-1]}.values())


@pytest.mark.parametrize("case", ONE_OF_EACH, ids=label)
def test_gpu_solver_and_dense_solver(case):
    scheme, grid, paths = unpack(case)
    system = System(scheme, grid, case["pulse"], case["receiver"])
    power_db = np.broadcast_to(case["power_db"], scheme.Q).astype(float)
    loading = Loading.of(scheme, grid, float).with_power(scheme._owner(grid), power_db)
    rho = 10 ** (np.array(case["snr_db"]) / 10)
    solve = jax.jit(structured_rates, static_argnums=(0, 1))
    batched = solve(system, Solver(batched=True), paths, loading, rho).se
    powers = [symbol_power(scheme, grid, q) for q in range(scheme.Q)]
    energy = padded([p * grid.M * grid.N / len(p) for p in powers]) * 10 ** (power_db[:, None] / 10)
    dense = jax.jit(dense_rates, static_argnums=(0, 1))(
        system, Solver(), paths, energy**0.5, rho
    ).se
    np.testing.assert_allclose(batched, case["se"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(dense, case["se"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(batched, dense, rtol=0, atol=1e-9)


@pytest.mark.parametrize("case", [case for case in CASES if "matrix" in case], ids=label)
def test_effective_channel(case):
    matrices = oj.effective_channel(*unpack(case), case["pulse"])
    np.testing.assert_allclose(matrices, complex_array(case["matrix"]), rtol=0, atol=1e-10)
