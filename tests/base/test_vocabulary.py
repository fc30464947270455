"""A real thing that we lack is never taken for a slip, and a slip keeps its suggestion."""

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from support import DATA, PAIR, SMALL

import otfsjax as oj
from otfsjax._cli.main import main

pytestmark = pytest.mark.quick

LACKING = {
    "modulation": "pi/4-qpsk 1024qam 8psk oqpsk dbpsk bfsk 16pam",
    "channel": "tdld30 tdla10 tdlc60 tdlb30 cdl_a CDL-C ntn_cdl_c ntn_tdl_a100 uma rma hst sui",
    "detector": "ml zf mrc sic amp vamp lmmse_sic",
    "pulse": "rrc phydyas",
    "csi": "ls superimposed",
    "candidates": "fbmc gfdm ocdm noma scma oddm otsm ifdma zp_otfs dft_s_otfs",
    "mcs_table": "4",
    "layers": "2",
    "ptrs": "1",
    "tx_antennas": "2",
    "sfo_hz": "1",
}


def refused(key, value):
    task, first = (oj.rank, 2) if key == "candidates" else (oj.error_rates, PAIR)
    with pytest.raises(ValueError) as refusal:
        task(first, SMALL, **{key: int(value) if value.isdigit() else value})
    return str(refusal.value)


@pytest.mark.parametrize("key", LACKING)
def test_a_real_thing_that_we_lack_is_not_simulated(key):
    for value in LACKING[key].split():
        message = refused(key, value)
        assert message.startswith(f"{key}={value}: it is not simulated.") and "mean" not in message


@pytest.mark.parametrize(
    ("key", "value", "meant"),
    [
        ("candidates", "iddmma", "iddma"),
        ("candidates", "ofdn", "ofdm"),
        ("candidates", "SC-FDMA", "dft_s_ofdm"),
        ("modulation", "qspk", "qpsk"),
        ("channel", "TDL-C", "tdl_c"),
        ("channel", "tlda30", "tdla30"),
        ("channel", "raleigh", "rayleigh"),
        ("detector", "mmse", "lmmse"),
        ("nu_mx", "1", "nu_max"),
        ("speed", "1", "speed_kmh"),
        ("harq_rounds", "4", "transmissions"),
        ("dmrs", "1", "pilot_layout"),
        ("num_rays", "20", "channel_rays"),
        ("scs", "1", "delta_f"),
    ],
)
def test_a_slip_or_another_word_for_ours_gets_our_name(key, value, meant):
    assert f"Did you mean {meant}?" in refused(key, value)


@pytest.mark.parametrize(
    "setting",
    ["scheme=oddm", "channel=cdl_c", "layers=2", "ptrs.density=1", "scheme=zak scheme.filter=rc"],
)
def test_the_command_and_a_sweep_file_say_the_same(setting, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.yaml").write_text(f"set: {{{setting.replace(' ', ', ').replace('=', ': ')}}}")
    for arguments in (setting.split(), ["sweep=own"]):
        assert main(arguments) == 2
        message = capsys.readouterr().err
        assert f"{setting.split()[-1]}: it is not simulated." in message and "mean" not in message


def stored_run():
    return oj.load(DATA / "release_2/run")


CALLS = {
    "seed": lambda odd: oj.draw_paths(1, seed=odd),
    "grid": lambda odd: oj.draw_paths(1, grid=odd),
    "nu_max": lambda odd: oj.simulate(PAIR, SMALL, nu_max=odd),
    "power_db": lambda odd: oj.error_rates(PAIR, SMALL, power_db=odd),
    "pulse": lambda odd: oj.simulate(PAIR, SMALL, pulse=odd),
    "M": oj.Grid,
    "paths": lambda odd: oj.simulate(PAIR, SMALL, paths=oj.Paths(odd, odd, odd)),
    "channel.delays": lambda odd: oj.Profile(odd, [0, 0]),
    "file": oj.read_profile,
    "path": oj.load,
    "figures": lambda odd: oj.save(stored_run(), "unused", figures=odd),
    "results": oj.plot_sum_se,
    "ax": lambda odd: oj.plot_sum_se(stored_run(), odd),
    "snr_db": lambda odd: oj.plot_cdf(stored_run(), Figure().subplots(), snr_db=odd),
    "matrices": oj.plot_channel,
}


@pytest.mark.parametrize("key", CALLS)
def test_an_odd_object_is_refused_in_one_line_that_names_the_setting(key, tmp_path, monkeypatch):
    def check(odd):
        with pytest.raises(ValueError, match=rf"\A{key}\b.*\Z"):
            CALLS[key](odd)

    monkeypatch.chdir(tmp_path)
    typed, raw = jax.random.key(0), jax.random.PRNGKey(1)
    for odd in (typed, [typed], raw, np.random.default_rng(0), np.random.SeedSequence(0)):
        check(odd)
    jax.make_jaxpr(check)(1.0)
