"""The link's two halves and their set-up, on fixed inputs."""

import jax
import numpy as np
import pytest
from support import PAIR, SMALL

import otfsjax as oj
from otfsjax._link.assembly import build_air, build_bicm
from otfsjax._link.plans import plan_for
from otfsjax._receiver.interference import Even, InterferenceTable
from otfsjax._receiver.soft import Soft
from otfsjax._tasks.errors.job import ErrorsJob

pytestmark = [pytest.mark.quick, pytest.mark.usefixtures("x64")]


def test_users_of_two_sizes_get_their_coded_bits_back_in_order():
    scheme = oj.Custom(np.repeat([[0] * 5 + [1] * 7], 8, 0), "tf")
    job = ErrorsJob.of(scheme, oj.Grid(12, 8), mcs=4)
    bicm = build_bicm(job, 2, *job.choices, job.functions)
    message = np.random.default_rng(0).integers(2, size=bicm.room, dtype=np.uint8)

    @jax.jit
    def llrs(bicm, user):
        data = bicm.map(bicm.encode(user, message))
        return bicm.deinterleave(user, bicm.demap(user, Soft(data, 0 * data.real + 1)))

    for user, symbols in enumerate([40, 56]):
        block = oj.TransportBlock(symbols, "qpsk", 308 / 1024)
        signs = 1 - 2.0 * np.array(block.encode(message[: block.size]))
        np.testing.assert_allclose(llrs(bicm, user), np.pad(2 * signs, (0, 112 - 2 * symbols)))


@pytest.mark.parametrize("solver", ["exact", "fast"])
def test_a_filter_is_the_same_on_the_host_and_traced(solver, few_trials):
    job = ErrorsJob.of(PAIR, SMALL, csi="pilot", pilot_guard=0, channel="rayleigh", solver=solver)
    air, rho = build_air(job), np.array(300.0)
    _, estimator = plan_for(job).set_up(air, rho[None], may_refit=True)
    on_host = estimator.tune(air, 1, rho)
    assert all(isinstance(field, np.ndarray) for field in on_host)
    traced = jax.jit(type(estimator).tune)(estimator, air, 1, rho)
    for found, expected in zip(traced, on_host, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-10)


def test_interference_is_linear_between_the_tables_snrs_and_level_beyond():
    table = InterferenceTable(np.array([1.0, 10, 100]), Even(np.array([[0, 0, 0], [2.0, 5, 95]])))
    rho = np.array([0.1, 1, 4, 10, 55, 100, 1e4])
    found = jax.jit(jax.vmap(table.look_up, (None, 0)))(1, rho).power
    np.testing.assert_allclose(found, np.interp(rho, table.rho, table.powers.power[1]))
