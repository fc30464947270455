"""Gradients through a whole frame, against central differences."""

import jax
import numpy as np
import pytest
from support import complex_array

import otfsjax as oj
from otfsjax import phy

pytestmark = pytest.mark.usefixtures("x64", "few_trials")

GRID, STEP = oj.Grid(8, 2), 1e-6
CHANNEL = {"channel": oj.Profile([0, 8e-6], [0, 0]), "nu_max": 3000}
PILOTS = {"csi": "pilot", "pilot_guard": 1}
RAGGED = oj.Custom([[0] * 4 + [1] * 3 + [-1]] * 2, "dd")
CASES = {
    "exact, padded": (RAGGED, PILOTS | {"detector": "oamp", "pilot_guard": 0}, 14.0),
    "exact, on bands": (oj.OTFS(), {}, 14.0),
    "fast, with weak directions": (oj.OTFS(), PILOTS | {"solver": "fast"}, 26.0),
    "the decoder": (oj.OFDM(), {"detector": "one_tap", "pulse": "ideal", "code_rate": 0.4}, 5.0),
}


@pytest.mark.filterwarnings("ignore:pilot.guard=0")
@pytest.mark.parametrize("case", CASES)
def test_a_gradient_is_the_slope_of_the_loss(case):
    (scheme, options, snr_db), rng = CASES[case], np.random.default_rng(0)
    link, has_pilots = (
        phy.Link(scheme, GRID, modulation="16qam", **CHANNEL, **options),
        "csi" in options,
    )
    paths, bits = oj.draw_paths(scheme.Q, **CHANNEL), rng.integers(2, size=(scheme.Q, link.bits))
    start = {
        "points": link.constellation.points,
        "weights": np.eye(4) + rng.normal(size=(4, 4)) / 10,
        "compression": np.array(0.03),
        "gain": paths.gain,
        "delay": paths.delay * GRID.delta_f + 0.01,
        "doppler": paths.doppler / GRID.delta_f,
        "snr_db": np.array(snr_db),
    }
    own = {"pilots": link.pilots, "patterns": link.patterns} if has_pilots else {}

    def loss(x):
        constellation = phy.Constellation(x["points"])
        mine = link.replace(
            constellation=constellation,
            demapper=lambda *soft: constellation.llrs(*soft).reshape(-1, 4) @ x["weights"],
            impairment=lambda _, samples: samples * (1 - x["compression"] * abs(samples) ** 2),
            **{name: x[name] for name in own},
        )
        paths = oj.Paths(x["gain"], x["delay"] / GRID.delta_f, x["doppler"] * GRID.delta_f)
        received = mine.channel(mine.transmit(bits), paths, x["snr_db"], jax.random.key(0))
        llrs = mine.receive(received, x["snr_db"], None if has_pilots else paths)
        return jax.nn.softplus((2 * bits - 1) * llrs / 4).mean()

    with_gradient, start = jax.jit(jax.value_and_grad(loss)), start | own
    _, gradient = jax.device_get(with_gradient(start))
    for name, value in start.items():
        change = complex_array(rng.normal(size=(*value.shape, 2)))
        change = change if np.iscomplexobj(value) else change.real
        above, below = (with_gradient(start | {name: value + s * change})[0] for s in (STEP, -STEP))
        slope = (float(above) - float(below)) / (2 * STEP)
        assert abs(slope) > 1e-5, name
        assert (gradient[name] * change).sum().real == pytest.approx(slope, rel=1e-4), name


def test_in_float32_the_decoders_gradient_survives_confident_llrs():
    options = {"detector": "one_tap", "pulse": "ideal", "code_rate": 0.4}
    link, rng = phy.Link(oj.OFDM(), GRID, modulation="16qam", **options), np.random.default_rng(0)
    llrs = np.array([4, 8, 15, 40])[:, None, None] + rng.normal(size=(4, 1, 64))  # of all zeros
    llrs[..., ::20] *= -0.5

    def loss(llrs):
        return jax.nn.softplus(-link.decode(llrs) / 4).mean()

    losses = jax.jit(jax.vmap(loss))

    def central_difference(bit, step=1e-4):
        change = step * np.eye(64)[bit]
        return (np.array(losses(llrs + change)) - np.array(losses(llrs - change))) / (2 * step)

    double = np.stack([central_difference(bit) for bit in range(64)], -1).reshape(llrs.shape)
    with jax.enable_x64(False):
        single = jax.jit(jax.vmap(jax.grad(loss)))(llrs)
    np.testing.assert_allclose(single, double, rtol=0.05, atol=1e-2 * abs(double).max())
