"""Both routes against exact values from an independent integration of the waveform."""

from functools import partial

import jax
import numpy as np
import pytest
from support import CASES, CELL_CASES, ONE_OF_EACH, case_label, unpacked_case

import otfsjax as oj
from otfsjax._base.padding import stack_padded
from otfsjax._efficiency.on_bands import nats_on_bands
from otfsjax._efficiency.on_matrices import nats_on_matrices
from otfsjax._linalg.strategy import Strategy, compiling_with
from otfsjax._transmitter.loading import Loading
from otfsjax._uplink.uplink import Uplink

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("case", CASES + CELL_CASES, ids=case_label)
def test_spectral_efficiency(case):
    options = {
        key: case[key] for key in ("pulse", "receiver", "power_db", "power_limit") if key in case
    }
    se = oj.spectral_efficiency(*unpacked_case(case), case["snr_db"], **options)
    np.testing.assert_allclose(se, case["se"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("case", ONE_OF_EACH, ids=case_label)
def test_bands_as_on_a_gpu_and_dense_matrices(case):
    scheme, grid, paths = unpacked_case(case)
    uplink = Uplink(scheme, grid, case["pulse"])
    power_db = np.broadcast_to(case["power_db"], scheme.Q).astype(float)
    loading = Loading.of(scheme, grid, float).with_power(scheme._owner(grid), power_db)
    rho = 10 ** (np.array(case["snr_db"]) / 10)

    def se_by(route, amplitudes):
        nats = jax.jit(partial(route, uplink, case["receiver"]))(paths, amplitudes, rho).nats
        return nats.T / uplink.nats_per_unit

    with compiling_with(Strategy(batched=True)):
        batched = se_by(nats_on_bands, loading)
    powers = [scheme._symbol_power(grid, q) for q in range(scheme.Q)]
    energy = stack_padded([p * grid.M * grid.N / len(p) for p in powers]) * 10 ** (
        power_db[:, None] / 10
    )
    dense = se_by(nats_on_matrices, energy**0.5)
    np.testing.assert_allclose(batched, case["se"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(dense, case["se"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(batched, dense, rtol=0, atol=1e-9)
