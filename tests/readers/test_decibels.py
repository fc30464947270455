"""Decibels are not taken for amplitudes in silence, nor linear powers for decibels."""

import numpy as np
import pytest
import scipy.io
from support import PAIR, SMALL

import otfsjax as oj
from otfsjax._cli.main import main
from otfsjax._tasks.errors.job import ErrorsJob

pytestmark = pytest.mark.quick

LEVELS = [-78.0, -89.0, -99.0]


def arrays(values, name="gain"):
    """One draw of two users."""
    values = np.array([[values, values]])
    delay = np.broadcast_to(np.arange(values.shape[-1]) * 1e-7, values.shape)
    return {name: values, "delay": delay, "doppler": np.zeros(values.shape)}


def table(folder, header, cells):
    rows = [f"{user},{100 * i},0,{cell}" for user in (0, 1) for i, cell in enumerate(cells)]
    (folder / "rays.csv").write_text("\n".join([f"user,delay_ns,doppler_hz,{header}", *rows]))
    return folder / "rays.csv"


@pytest.mark.parametrize(
    "gains",
    [LEVELS, [0, -3], [3.0, 1, -1, -8], [-78, -999], [78, 89], np.multiply(LEVELS, [1, 1j, -1])],
    ids=["levels", "relative", "faded", "padded", "losses", "with phases"],
)
def test_decibels_in_place_of_gains_get_a_warning(gains):
    with pytest.warns(UserWarning, match="look like dB.*power_db"):
        oj.read_paths(arrays(gains))


def test_every_route_warns(tmp_path):
    given = arrays(LEVELS)
    np.savez(tmp_path / "rays.npz", **given)
    scipy.io.savemat(tmp_path / "rays.mat", given)
    files = [tmp_path / "rays.npz", tmp_path / "rays.mat"]
    files.append(table(tmp_path, "real,imag", [f"{level},0" for level in LEVELS]))
    for paths in (given, oj.Paths(**given), *files):
        with pytest.warns(UserWarning, match="from -99 to -78, look like dB"):
            ErrorsJob.of(PAIR, SMALL, paths=paths, snr_db=0)
    with pytest.warns(UserWarning, match="look like dB"):
        oj.read_paths(table(tmp_path, "Gain", LEVELS), columns={"Gain": "gain"})
    with pytest.warns(UserWarning, match="look like dB"):
        oj.effective_channel(PAIR, SMALL, oj.Paths(*(field[0] for field in given.values())))


def test_a_table_s_bare_gain_is_refused_on_the_command_line(tmp_path, capsys):
    assert main(["channel=paths", f"channel.file={table(tmp_path, 'Gain', LEVELS)}"]) == 2
    assert "power_db" in capsys.readouterr().err


def test_real_amplitudes_of_either_sign_are_read_as_they_stand():
    normal = np.random.default_rng(0).normal(size=(200, 3))
    for gains in ([1, -1], [-1, -1], [-0.5], [-2, -1], [-1e-5, -3e-6], [10, 1], *normal):
        given = arrays(gains)
        np.testing.assert_array_equal(oj.read_paths(given).gain, given["gain"])


@pytest.mark.parametrize("name", ["power_db", "gain_db"])
def test_levels_without_a_phase_are_not_sent_to_gain(name):
    with pytest.raises(ValueError, match="power_db with phase_deg"):
        oj.read_paths(arrays(LEVELS, name))


def test_the_warning_s_advice_gives_the_amplitudes():
    paths = oj.read_paths(arrays([-20, -40], "power_db") | {"phase_deg": np.zeros((1, 2, 2))})
    np.testing.assert_allclose(paths.gain[0, 0], [0.1, 0.01])


def test_linear_powers_in_place_of_decibels_get_a_warning(tmp_path):
    (tmp_path / "pdp.csv").write_text("delay_ns,power_db\n0,1\n100,0.25")
    routes = [
        lambda: oj.Profile([0, 1e-7], [0.7, 0.3]),
        lambda: oj.read_profile(tmp_path / "pdp.csv"),
        lambda: oj.read_paths(arrays([1e-8, 1e-9], "power_db") | {"phase_deg": np.ones((1, 2, 2))}),
        lambda: oj.read_paths(table(tmp_path, "power_db,phase_deg", ["1e-8,0", "1e-9,40"])),
    ]
    for route in routes:
        with pytest.warns(UserWarning, match="as linear powers do"):
            route()
    for powers_db in ([1, 1], [0, 0.5], [3, 1], [0.5, -0.5]):
        assert oj.Profile([0, 1e-7], powers_db).powers_db == tuple(powers_db)


def test_decibels_in_a_linear_column_are_refused(tmp_path):
    (tmp_path / "pdp.csv").write_text("delay_ns,power_linear\n0,0\n100,-3")
    with pytest.raises(ValueError, match="If it is in dB, name it power_db"):
        oj.read_profile(tmp_path / "pdp.csv")
