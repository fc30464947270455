"""``error_rates`` of a link."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import ndtr
from support import PAIR, ROOT, SMALL, small_errors

import otfsjax as oj
from otfsjax import phy
from otfsjax._tasks.errors.of_link import job_of_link

RUN = {"snr_db": [0, 20], "draws": 40}
QPSK = phy.Constellation.qam("qpsk")
PILOTS = {"csi": "pilot", "pilot_guard": 0, "channel": "rayleigh"}


@pytest.mark.quick
def test_a_link_is_scored_as_its_keywords_are():
    found = oj.error_rates(phy.Link(PAIR, SMALL, nu_max=900, power_db=[0, 3]), seed=2, **RUN)
    assert found.identical(small_errors(nu_max=900, power_db=[0, 3], seed=2))


def test_given_paths_take_the_place_of_the_links_channel():
    link, paths = phy.Link(PAIR, SMALL, channel="eva", nu_max=5), oj.draw_paths(2, 40)
    assert oj.error_rates(link, paths=paths, **RUN).equals(small_errors(paths=paths))
    with pytest.raises(ValueError, match=r"paths=.*\(draws, Q, P, 1\)"):
        oj.error_rates(link, paths=oj.draw_paths(2, 40, antennas=2))


def test_parts_that_equal_the_links_own_give_its_counts_and_are_stored(tmp_path):
    link = phy.Link(PAIR, SMALL, **PILOTS)
    mine = link.replace(
        constellation=QPSK,
        pilots=link.pilots,
        patterns=link.patterns,
        detector=phy.lmmse,
        demapper=QPSK.llrs,
        impairment=lambda key, samples: samples,
    )
    found, expected = oj.error_rates(mine, **RUN), oj.error_rates(link, **RUN)
    assert found.bit_errors.equals(expected.bit_errors) and found.bit_errors[0] > 0
    for name in ("bicm_se", "nmse", "eb_n0_db"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-9)
    np.testing.assert_allclose(
        found.constellation_real + 1j * found.constellation_imag, QPSK.points
    )
    parts = "constellation", "pilots", "patterns", "detector", "demapper", "impairment"
    assert {f"{name}_sha256" for name in parts} <= found.attrs.keys() - expected.attrs.keys()
    oj.save(found, tmp_path, figures=False)
    assert oj.load(tmp_path).identical(found)
    _, labels = oj.plot_error_rates(
        [found, expected], Figure().subplots()
    ).get_legend_handles_labels()
    assert len(set(labels)) == 2

    with pytest.warns(UserWarning, match="pilots: those of user 0 have the energy 8, where .* 2"):
        stronger = oj.error_rates(mine.replace(pilots=2 * link.pilots), **RUN)
    assert (stronger.nmse < found.nmse).all() and stronger.pilots_sha256 != found.pilots_sha256
    np.testing.assert_allclose(stronger.eb_n0_db - found.eb_n0_db, 10 * np.log10(1.75))


def test_a_constellation_of_three_bits_has_the_errors_of_its_geometry():
    levels = np.arange(-7, 8, 2)
    link = phy.Link(PAIR, SMALL, channel="awgn").replace(constellation=phy.Constellation(levels))
    result = oj.error_rates(link, snr_db=[5, 12], draws=1500)
    deviation = np.sqrt(np.mean(levels**2) / 2 / (2 * 10 ** (result.snr_db / 10)))
    assert (abs(result.ser - 1.75 * ndtr(-1 / deviation)) < 3.5 * result.ser_stderr).all()
    assert (result.bits == 1500 * 8 * 3).all() and result.modulation == "custom"


def test_the_engine_counts_what_a_loop_over_the_links_steps_counts():
    def jitter(key, samples):
        return samples * jnp.exp(0.6j * jax.random.normal(key, samples.shape))

    link = phy.Link(PAIR, SMALL, **PILOTS).replace(impairment=jitter)
    result = oj.error_rates(link, snr_db=[10, 40], draws=1500)
    assert result.ber[1] > 0.005  # it has a floor

    def wrong(key, paths):
        for_bits, for_channel = jax.random.split(key)
        bits = jax.random.bernoulli(for_bits, shape=(2, link.bits))
        received = link.channel(link.transmit(bits), paths, 10.0, for_channel)
        return ((link.receive(received, 10.0) < 0) != bits).mean()

    keys = jax.random.split(jax.random.key(0), 1500)
    shares = np.array(jax.jit(jax.vmap(wrong))(keys, oj.draw_paths(2, 1500, channel="rayleigh")))
    assert (
        abs(shares.mean() - result.ber[0])
        < 3.5 * 2**0.5 * result.ber_stderr[0]
        < 0.3 * shares.mean()
    )


def test_a_demapper_is_known_by_its_weights():
    def digest(weight):
        link = phy.Link(PAIR, SMALL).replace(demapper=lambda *soft: weight * QPSK.llrs(*soft))
        return job_of_link(link, SMALL, {}).settings()["demapper_sha256"]

    assert digest(np.ones(8)) == digest(np.ones(8)) != digest(np.r_[np.ones(7), 2])


@pytest.mark.parametrize(
    ("parts", "options", "message"),
    [
        ({}, {"nu_max": 5}, "nu_max=5: it describes the frame, so give it to phy.Link"),
        ({}, {"grid": oj.Grid(8, 2)}, "grid=.*the Link has its own"),
        ({}, {"drawz": 5}, "drawz=5"),
        (
            {"patterns": np.ones((2, 2, 4, 4))},
            {},
            "patterns: user 0's patterns are not orthonormal",
        ),
        ({"demapper": lambda e, v: v}, {}, r"demapper=<lambda>: it returned the shape \(4,\)"),
        (
            {"demapper": lambda e, v: jnp.full(8, np.nan)},
            {},
            "demapper=<lambda>: it returned a NaN",
        ),
        ({"impairment": lambda _, s: s / 0}, {}, "impairment=<lambda>: it returned a NaN"),
    ],
)
def test_refusals(parts, options, message):
    with pytest.raises(ValueError, match=message):
        oj.error_rates(phy.Link(PAIR, SMALL).replace(**parts), **RUN | options)


def test_the_manuals_examples_run():
    page = (ROOT / "docs/phy.md").read_text("utf-8")
    learning, harq = re.findall(r"(?s)```python\n(.*?)```", page)
    exec(harq, names := {})
    alone = names["link"].decode(names["llrs"][0]) < 0
    assert names["decoded"].all() and not alone.all()  # it sends ones
    exec(learning, names := {})
    result, points = names["result"], names["learnt"].points
    assert result.ber[1] < result.ber[0] and 0 < abs(points - names["points"]).max() < 0.1


def test_a_traced_link_is_refused():
    with pytest.raises(ValueError, match="link=.*traced arrays"):
        jax.eval_shape(oj.error_rates, phy.Link(PAIR, SMALL))
