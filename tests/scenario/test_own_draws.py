"""The user's own draws, from files."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from support import PAIR, SMALL, small_run

import otfsjax as oj

KEYS = ["scheme=itfma", "M=4", "N=2", "channel=paths"]
HEADER = "draw,user,delay_ns,doppler_hz,real,imag\n"


@pytest.fixture(scope="module")
def paths():
    drawn = oj.draw_paths(2, 6, antennas=2)
    for field in drawn:
        field[::2, 0, 5:] = 0
    return drawn


def as_matlab_73(file, arrays):
    with h5py.File(file, "w", userblock_size=512) as stored:
        for name, array in arrays.items():
            pairs = np.rec.fromarrays([array.real.T, array.imag.T], names="real,imag")
            stored[name] = pairs if np.iscomplexobj(array) else array.T


def as_table(file, arrays, polar=False, **options):
    draw, user, path, antenna = np.nonzero(arrays["gain"])
    gain, at = arrays["gain"][draw, user, path, antenna], (draw, user, path)
    columns = {"Draw": draw + 1, "UE": [f"ue{9 + q}" for q in user], "antenna_id": antenna}
    columns |= {
        "Delay (us)": arrays["delay"][at] * 1e6,
        "Doppler [kHz]": arrays["doppler"][at] / 1e3,
    }
    parts = {"gain_real": gain.real, "gain_imag": gain.imag}
    if polar:
        parts = {"path loss (dB)": 50 - 20 * np.log10(abs(gain)), "phase_deg": np.angle(gain, True)}
    pd.DataFrame(columns | parts).sample(frac=1, random_state=0).to_csv(file, **options)


WRITERS = {
    "a.npz": lambda file, arrays: np.savez_compressed(file, **arrays),
    "a.mat": scipy.io.savemat,
    "v73.mat": as_matlab_73,
    "a.csv": as_table,
    "polar.csv": lambda *both: as_table(*both, True, sep=";", decimal=",", index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_form_gives_the_same_draws(tmp_path, paths, name):
    WRITERS[name](tmp_path / name, paths._asdict())
    found = oj.read_paths(tmp_path / name)
    np.testing.assert_allclose(found.gain * 10 ** (2.5 * ("polar" in name)), paths.gain, atol=1e-12)
    np.testing.assert_allclose(found.delay, paths.delay, atol=1e-18)
    np.testing.assert_allclose(found.doppler, paths.doppler, atol=1e-9)


@pytest.mark.usefixtures("unrendered")
def test_a_link_budget_on_the_command_line_and_its_repeat(cli, tmp_path, paths):
    np.savez(tmp_path / "a.npz", **paths._replace(gain=paths.gain * 1e-6)._asdict())
    budget = ["tx_power_dbm=[3,23]", "noise_figure_db=5"]
    printed = cli(*KEYS, "channel.file=a.npz", *budget, "hydra.run.dir=out")
    assert "6 draws of 2 users at 2 antenna" in printed
    old = oj.load("out")
    np.testing.assert_allclose(old.snr_db, [124.21849, 144.21849], atol=1e-5)  # 60 kHz: -121.22 dBm
    expected = small_run(paths=paths, draws=None, snr_db=old.snr_db - 120)
    np.testing.assert_allclose(old.user_se, expected.user_se, atol=1e-9)
    gain = old.paths_gain_real + 1j * old.paths_gain_imag
    again = small_run(
        paths=oj.Paths(gain, old.paths_delay, old.paths_doppler), draws=None, snr_db=old.snr_db
    )
    np.testing.assert_array_equal(again.user_se, old.user_se)
    assert "nothing is drawn" in cli(*KEYS, "channel.file=a.npz", "seed=0", status=2)
    cli("-m", *KEYS, "channel.file=a.npz", "snr_db=[120,140]", "draws=2,6", "hydra.sweep.dir=both")
    assert oj.load("both").draws_used.values.tolist() == [2, 6]


def test_optimising_scores_on_draws_that_it_did_not_train_on():
    paths = oj.draw_paths(2, 80, nu_max=3000)
    options = {"power_db": [0, -15], "snr_db": 30}
    found = oj.optimize(PAIR, SMALL, paths=paths, objective="max_min", steps=12, **options)
    even = oj.simulate(PAIR, SMALL, paths=oj.Paths(*(field[::2] for field in paths)), **options)
    np.testing.assert_allclose(found.se_before, even.user_se[0])
    assert found.improved and found.draws == 40


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"gain": np.ones((3, 2, 4)), "delay": np.zeros((3, 2, 4))}, "no array doppler"),
        (dict.fromkeys(oj.Paths._fields, np.ones(4)), r"shape \(draws, Q, P\)"),
        (dict.fromkeys(oj.Paths._fields, np.array([{}, []], object)), "plain numeric arrays"),
        ("draw,delay_ns,doppler_hz,real,imag\n0,0,0,1,0", "no column is named user"),
        ("user,delay_ns,doppler_hz,power_db\n0,0,0,1", "real and imag, or power_db and phase_deg"),
        ("user,delay_ns,doppler,real,imag\n0,0,5,1,0", "Doppler column, 'doppler', has no unit"),
        (
            "user,delay_ns,doppler_hz,power_db,phase\n0,0,0,1,2",
            "phase column, 'phase', has no unit",
        ),
        (HEADER + "0,0,0,0,1,0\nmean,0,0,0,1,0", "row 3.*no path"),
        (HEADER + "0,0,0,0,1,0\n,0,9,0,1,0", "row 3, column 1: the cell is empty"),
        ("bs," + HEADER + "1,0,0,0,0,1,0\n2,0,0,0,0,1,0\n" * 2, "'bs' separates links"),
        ("path," + HEADER + "1,0,0,0,0,1,0\n" * 2, "row 3.*listed twice"),
        ("a,b\n1,2", "no header names.*channel.columns"),
    ],
    ids=range(12),
)
def test_a_bad_file(tmp_path, content, words):
    if isinstance(content, dict):
        np.savez(file := tmp_path / "a.npz", **content)
    else:
        (file := tmp_path / "a.csv").write_text(content)
    with pytest.raises(ValueError, match=f"channel.file=.*{words}"):
        oj.read_paths(file)


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "v73.mat"])
def test_a_file_cut_short(tmp_path, paths, name):
    WRITERS[name](file := tmp_path / name, paths._asdict())
    file.write_bytes(file.read_bytes()[:700])
    with pytest.raises(ValueError, match="channel.file="):
        oj.read_paths(file)
