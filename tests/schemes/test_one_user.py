"""OTFS and OFDM, on the two channels whose SE has a closed form."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.special import exp1
from support import SMALL, small_run

import otfsjax as oj
from otfsjax._cli.jobs import job_of
from otfsjax._cli.keys import default_settings
from otfsjax._results.looks import scheme_look
from otfsjax._results.sweeps import merge
from otfsjax._schemes import SCHEMES

RHO = np.array([1, 100])


def job_with(scheme, **keys):
    given = default_settings() | {"scheme.name": scheme, "channel.name": "etu"} | keys
    return job_of(given, list(keys))


def test_the_se_of_otfs_on_flat_channels():
    awgn = small_run(oj.OTFS(), channel="awgn", target_stderr=1e-6)
    np.testing.assert_allclose(awgn.sum_se, np.log2(1 + RHO), rtol=1e-12)
    assert (awgn.sum_se_stderr < 1e-12).all() and awgn.target_met and awgn.draws == 32
    assert all(np.isfinite(values).all() for values in awgn.data_vars.values())
    assert (awgn.scheme, awgn.Q, awgn.nu_max) == ("otfs", 1, 0)
    rayleigh = small_run(oj.OTFS(), channel="rayleigh", nu_max=0)
    np.testing.assert_allclose(rayleigh.sum_se, np.exp(1 / RHO) * exp1(1 / RHO) / np.log(2), 1e-6)

    sweep = merge([awgn, small_run(oj.OTFS(), channel="rayleigh")])
    assert sweep.sum_se.dims == ("channel", "snr_db")
    _, labels = oj.plot_sum_se(sweep, Figure().subplots()).get_legend_handles_labels()
    assert labels == ["OTFS, AWGN", "OTFS, Rayleigh"]


def test_q_is_one_unless_it_is_given():
    assert job_with("otfs").scenario.scheme == oj.OTFS()
    ofdm = job_with("ofdm", **{"scheme.cp": 1e-6, "receiver": "one_tap"})
    assert ofdm.scenario.scheme == oj.OFDM(cp=1e-6) and ofdm.settings()["cp"] == 1e-6
    ranking = job_with("iddma", task="rank", candidates=["otfs", "ofdm", "afdm"])
    schemes = [candidate.scenario.scheme for candidate in ranking.entered.candidates]
    assert schemes[:2] == [oj.OTFS(), oj.OFDM()] and schemes[2].Q == 1


@pytest.mark.parametrize(("name", "several"), [("otfs", "iddma"), ("ofdm", "ofdma")])
def test_more_users_are_refused(name, several):
    remedy = f"scheme={name} has one user. Give Q=1, or use scheme={several}"
    with pytest.raises(ValueError, match=f"^Q=2: {remedy}"):
        job_with(name, Q=2)
    with pytest.raises(ValueError, match=remedy):
        oj.rank(2, SMALL, candidates=[name])


def test_every_scheme_has_a_marker_of_its_own():
    assert len({scheme_look(name)["marker"] for name in SCHEMES}) == len(SCHEMES)
