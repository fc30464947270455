"""Bad settings get the same words from Python and from the command line, and compile nothing."""

import numpy as np
import pytest
from support import random_paths

import otfsjax as oj
from otfsjax._cli.main import main
from otfsjax._tasks.simulate.job import SimulateJob

pytestmark = pytest.mark.quick

IDDMA = oj.IDDMA(3, 2)


def simulating(scheme=IDDMA, **options):
    return lambda: oj.simulate(scheme, **options)


REFUSALS = {
    "scheme.g1=5 scheme.g2=1": (simulating(oj.IDDMA(5, 1)), "scheme.g1=5: it does not divide M=36"),
    "scheme=itfma scheme.g3=1 scheme.g4=4": (simulating(oj.ITFMA(1, 4)), "(2, 2), (4, 1)"),
    "Q=7": (lambda: oj.IDDMA.for_users(7), "use Q = "),
    "Q=6 scheme.g1=2 scheme.g2=2": (None, "multiply to Q=6. For Q=6 on M=36, N=18, (g1, g2) can"),
    "scheme=gb_doppler scheme.G=3": (simulating(oj.DopplerGuard(6, 3)), "Use 0 to 2"),
    "scheme=gb_delay scheme.G=-1": (lambda: oj.DelayGuard(6, -1), "scheme.G=-1"),
    "scheme=gb_doppler Q=19": (simulating(oj.DopplerGuard(19)), "Q=19"),
    "scheme=gb_delay scheme.taper=[1,2]": (simulating(oj.DelayGuard(6, taper=[1, 2])), "give 6"),
    "scheme=gb_doppler scheme.taper=[1,-2,1]": (
        lambda: oj.DopplerGuard(6, 0, [1, -2, 1]),
        "negative",
    ),
    "scheme=ofdma Q=5": (simulating(oj.OFDMA(5)), "1, 2, 3, 4, 6"),
    "scheme=ofdma scheme.cp=4.7": (simulating(oj.OFDMA(6, 4.7)), "in seconds"),
    "nu_max=-1": (simulating(nu_max=-1), "nu_max=-1"),
    "nu_max=15000": (simulating(nu_max=15000), "below delta_f=15000"),
    "nu_max=nan": (simulating(nu_max=np.nan), "nu_max=nan"),
    "nu_max=300 speed_kmh=3 carrier_hz=1e9": (
        simulating(nu_max=300, speed_kmh=3, carrier_hz=1e9),
        "not both",
    ),
    "speed_kmh=30": (simulating(speed_kmh=30), "give carrier_hz too"),
    "speed_kmh=30 carrier_hz=4": (simulating(speed_kmh=30, carrier_hz=4), "4e9 for 4 GHz"),
    "delta_f=2e5": (lambda: oj.simulate(IDDMA, oj.Grid(delta_f=2e5)), "not below one slot"),
    "snr_db=[]": (simulating(snr_db=[]), "empty"),
    "snr_db=[0,nan]": (simulating(snr_db=[0, np.nan]), "finite"),
    "snr_db=0:3:10": (simulating(snr_db="0:3:10"), "whole steps"),
    "snr_db=60 precision=float32": (simulating(snr_db=60, precision="float32"), "float64"),
    "power_db=[0,1]": (simulating(power_db=[0, 1]), "Q=6"),
    "draws=0": (simulating(draws=0), "draws=0"),
    "seed=-1": (simulating(seed=-1), "seed=-1"),
    "M=36.5": (lambda: oj.Grid(36.5), "M=36.5"),
    "pulse=rectt": (simulating(pulse="rectt"), "Did you mean rect?"),
    "receiver=one_tap": (simulating(receiver="one_tap"), "scheme=ofdma"),
    "channel=tdl_a": (simulating(channel="tdl_a"), "needs channel.delay_spread"),
    "channel=tdl_a channel.delay_spread=300": (
        simulating(channel="tdl_a", delay_spread=300),
        "unit",
    ),
    "channel.delay_spread=1e-7": (None, "channel=etu has no such key"),
    "channel=file": (None, "needs channel.file"),
    "+numax=600": (simulating(numax=600), "numax=600: unknown key. Did you mean nu_max?"),
    "g1=3": (None, "Did you mean scheme.g1?"),
    "+scheme=idma": (None, "Did you mean iddma?"),
    "scheme.G=1": (None, "use scheme=gb_delay or gb_doppler"),
    "scheme=custom": (None, "needs scheme.domain"),
    "nu_max=0,600": (None, "add -m"),
    "nu_max": (None, "key=value"),
    "snr_db=[0,": (None, "cannot be read"),
    "hydra.sweep.dir=out": (None, "Add -m"),
    "objective=max_min": (None, "task=simulate does not use it"),
    "task=rank scheme=itfma": (None, "task=rank does not use it"),
    "task=rank quantiles=0.1": (lambda: oj.rank(quantiles=0.1), "task=rank does not use it"),
    "task=rank target_stderr=0": (lambda: oj.rank(target_stderr=0), "target_stderr=0"),
    "task=optimize target_stderr=0.1": (
        lambda: oj.optimize(IDDMA, target_stderr=0.1),
        "target_stderr=0.1: task=optimize does not use it",
    ),
    "task=optimize snr_db=[0,10]": (lambda: oj.optimize(IDDMA, snr_db=[0, 10]), "one SNR"),
    "task=optimize over=taper": (lambda: oj.optimize(IDDMA, over="taper"), "gb_delay"),
    "estimator=multilevel receiver=lmmse": (
        simulating(estimator="multilevel", receiver="lmmse"),
        "has no axis",
    ),
    "estimator=multilevel scheme=custom scheme.owner=[[0]] scheme.domain=tf M=1 N=1": (
        None,
        "scheme=custom has no axis",
    ),
    "estimator=multilevel quantiles=0.1": (
        simulating(estimator="multilevel", quantiles=0.1),
        "means alone",
    ),
    "task=rank estimator=multilevel": (lambda: oj.rank(estimator="multilevel"), "draw by draw"),
    "cfo_hz=14800": (simulating(cfo_hz=14800), "Give less than 14700 Hz"),
    "timing_offset=2": (simulating(timing_offset=2), "a whole slot late"),
    "antennas=17": (simulating(antennas=17), "at most 16"),
    "antenna_correlation=90": (simulating(antenna_correlation=90), "from 0 to 1"),
    "nu_max=[1,2]": (simulating(nu_max=[1, 2]), "each of Q=6"),
    "tx_power_dbm=23": (simulating(tx_power_dbm=23), "with noise_figure_db"),
    "tx_power_dbm=23 noise_figure_db=5": (
        simulating(tx_power_dbm=23, noise_figure_db=5),
        "path loss",
    ),
    "scheme=afdm M=3 N=3": (lambda: oj.simulate(oj.AFDM(), oj.Grid(3, 3)), "must be even"),
    "scheme=basis": (None, "needs scheme.file"),
    "channel=paths": (None, "needs channel.file"),
    "candidates=[afdm]": (None, "task=simulate does not use it"),
    "task=rank candidates=[basis]": (None, "needs its file"),
    "+sweep=papr": (None, "Did you mean paper?"),
    "-m nu_max=range(0,600,0)": (None, "nu_max=range(0,600,0)"),
    "-m seed=range(200) draws=range(1,200)": (None, "1 to 10000 points"),
    "hydra.run.dir=out/${oops}": (None, "oops"),
    "-m hydra.sweep.dir=out/${oops}": (None, "oops"),
    "-m Q=6,9 draws=0": (None, "draws=0"),
}


@pytest.mark.parametrize("arguments", REFUSALS)
def test_refusal(arguments, capsys, compilations, tmp_path, monkeypatch):
    call, words = REFUSALS[arguments]
    monkeypatch.chdir(tmp_path)
    assert main(arguments.split()) == 2
    message = capsys.readouterr().err
    assert words in message and message.count("\n") == 1
    if call:
        with pytest.raises(ValueError) as refusal:
            call()
        assert str(refusal.value) in message
    assert not compilations and not list(tmp_path.iterdir())


PATHS = random_paths(np.random.default_rng(0), 6)


@pytest.mark.parametrize(
    ("scheme", "paths", "words"),
    [
        (oj.IDDMA(2, 2), PATHS, r"shape \(Q=4, P\)"),
        (IDDMA, PATHS._replace(delay=PATHS.delay * 1e6), "Check the unit"),
        (IDDMA, PATHS._replace(gain=PATHS.gain * np.nan), "paths.gain holds NaN"),
        (IDDMA, PATHS._replace(doppler=PATHS.doppler * 10), "paths.doppler"),
        (oj.DelayGuard(6), PATHS, "scheme.G=best"),
        ("iddma", PATHS, "give a scheme object"),
    ],
)
def test_the_pure_functions_check_what_they_can_see(scheme, paths, words):
    with pytest.raises(ValueError, match=words):
        oj.spectral_efficiency(scheme, oj.Grid(), paths, 10)
    with pytest.raises(ValueError, match=words):
        oj.effective_channel(scheme, oj.Grid(), paths)


@pytest.mark.parametrize(
    "option", [{"nu_max": 300}, {"estimator": "control_variates"}, {"draws": 2}]
)
def test_own_paths_refuse_options_that_cannot_apply(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        oj.simulate(IDDMA, paths=oj.draw_paths(6, 1), **option)


def test_float32_warns_before_it_refuses():
    with pytest.warns(UserWarning, match="float32 can be off"):
        SimulateJob.of(IDDMA, oj.Grid(), snr_db=30, power_db=9, precision="float32")
