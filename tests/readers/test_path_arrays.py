"""Arrays of paths as ray tracers hand them over, and the manual's recipes."""

import re
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import scipy.io
import waveform
import xarray as xr
from support import PATH_FILES, ROOT, advised, assert_same, sum_se

import otfsjax as oj

pytestmark = pytest.mark.quick


@pytest.fixture(scope="module")
def paths():
    return oj.draw_paths(2, 5, antennas=3)


@pytest.fixture(scope="module")
def single(paths):
    return paths._replace(gain=paths.gain[..., 0])


def loaded(name):
    with np.load(PATH_FILES / name) as arrays:
        return dict(arrays)


def test_a_mask_is_applied(tmp_path):
    assert sum_se(PATH_FILES / "mask.npz", 10) == 4.10
    arrays = loaded("mask.npz")
    scipy.io.savemat(tmp_path / "a.mat", {"valid": arrays.pop("mask"), **arrays})
    assert sum_se(tmp_path / "a.mat", 10) == 4.10
    assert sum_se(oj.read_paths(PATH_FILES / "mask.npz", {"mask": "ignore"}), 10) == 5.92


@pytest.mark.parametrize(
    "mask", [np.zeros((5, 2, 9), bool), np.ones(7), np.full((5, 2, 9), 2), "x"]
)
def test_a_mask_that_cannot_be_one_is_named(paths, mask):
    with pytest.warns(UserWarning, match="'mask' is not used.*channel.columns"):
        assert_same(oj.read_paths(paths._asdict() | {"mask": mask}), paths)


@pytest.mark.parametrize(
    ("name", "shape"),
    [("keep", (5, 2, 9)), ("weights", (5, 2, 9, 3)), ("num_paths", (5, 2)), ("path_loss_db", ())],
)
def test_any_other_array_of_the_paths_is_named(tmp_path, paths, name, shape):
    harmless = {"carrier": 4e9, "notes": np.array([{}] * 7)}
    np.savez(file := tmp_path / "a.npz", **paths._asdict(), **harmless, **{name: np.ones(shape)})
    with pytest.warns(UserWarning, match=f": '{name}' could change the result") as caught:
        assert_same(oj.read_paths(file), paths)
    assert_same(oj.read_paths(file, advised(caught[0].message)), paths)


def test_time_steps_are_not_taken_for_antennas_in_silence():
    with pytest.warns(UserWarning, match="14 antennas.*time steps") as caught:
        steps = oj.read_paths(file := PATH_FILES / "time_steps.npz")
    assert_same(oj.read_paths(file, {"gain": "gain_by_antenna"}), steps)
    first = steps._replace(gain=steps.gain[..., 0])
    assert_same(oj.read_paths(file, advised(caught[0].message)), first)


@pytest.mark.parametrize("seconds", [1e-6, 1 / 14e3, 4e-3])
def test_steps_of_any_length_are_noticed(single, seconds):
    turns = np.exp(2j * np.pi * single.doppler[..., None] * seconds * np.arange(2))
    gain = (single.gain[..., None] * turns).astype("complex64")
    with pytest.warns(UserWarning, match="time steps"):
        oj.read_paths(single._asdict() | {"gain": gain})


def test_nan_padding_beside_a_shift_of_zero():
    assert oj.read_paths(PATH_FILES / "nan_padding.npz").gain.tolist() == [[[1, 0.5j], [1, 0]]]


def test_powers_and_phases_as_deepmimo_has_them(single):
    arrays = {"power": 20 * np.log10(abs(single.gain)), "phase": np.angle(single.gain, True)}
    arrays |= {"toa": single.delay * 1e9, "doppler": single.doppler}
    padded = {
        k: np.pad(v, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan) for k, v in arrays.items()
    }
    with pytest.raises(ValueError, match="no array gain, only power.*channel.columns"):
        oj.read_paths(padded)
    found = oj.read_paths(padded, {"power": "power_db", "phase": "phase_deg", "toa": "delay_ns"})
    assert_same([field[..., :-1] for field in found], single, rtol=1e-12)
    assert not found.gain[..., -1].any()


def test_matlabs_objects_and_missing_axes():
    assert oj.read_paths(PATH_FILES / "object_beside.mat").delay.tolist() == [[[0, 1e-7]] * 2]
    assert oj.read_paths(PATH_FILES / "one_draw.mat").delay.tolist() == [[[0, 1e-7, 2e-7]] * 2]


def test_matlabs_draws_of_one_path_are_not_taken_for_one_draw_in_silence(tmp_path, single):
    first = oj.Paths(*(field[..., :1] for field in single))
    scipy.io.savemat(file := tmp_path / "a.mat", {k: v[..., 0] for k, v in first._asdict().items()})
    with pytest.warns(UserWarning, match="one draw of 5 users.*gain_by_user"):
        oj.read_paths(file)
    assert oj.read_paths(file, {"gain": "gain_by_path"}).gain.shape == (1, 5, 2)
    assert_same(oj.read_paths(file, {"gain": "gain_by_user"}), first)


@pytest.mark.parametrize("shape", [(9,), (1, 9), (9, 1), (2, 9), (1, 2, 9)], ids=str)
def test_delays_given_once(paths, single, shape):
    delay = np.resize(paths.delay, shape)
    for expected in (paths, single):
        assert_same(oj.read_paths(expected._asdict() | {"delay": delay}), expected)


def test_shapes_that_could_be_two_things_are_not_guessed():
    square = {"gain": np.ones((5, 3, 3)), "delay": np.zeros(3)}
    with pytest.raises(ValueError, match="Give each the shape"):
        oj.read_paths(square | {"doppler": [[10], [200], [300]]})
    with pytest.warns(UserWarning, match="one draw of 100 users"):
        oj.read_paths(dict.fromkeys(oj.Paths._fields, np.ones((100, 4))))


def test_one_draw_with_antennas(paths):
    one = {name: field[0] for name, field in paths._asdict().items()}
    assert_same(oj.read_paths(one), [field[:1] for field in paths])
    square = {name: field[(slice(2),) * field.ndim] for name, field in one.items()}
    with pytest.raises(ValueError, match="gain_by_path, or one draw's.*channel.columns"):
        oj.read_paths(square)
    assert oj.read_paths(square, {"gain": "gain_by_antenna"}).gain.shape == (1, 2, 2, 2)


def test_a_mapping_may_be_ragged_or_name_its_axes(single):
    fields = {name: (list("dup"), field) for name, field in single._asdict().items()}
    turned = xr.Dataset(fields | {"delay": (list("pud"), single.delay.T)})
    assert_same(oj.read_paths(turned), single)
    lists = {"gain": [[1, 2], [3]], "delay": [[0, 1e-7], [0]], "doppler": [[5, 6], [7]]}
    assert oj.read_paths(lists).gain.tolist() == [[[1, 2], [3, 0]]]
    with pytest.raises(ValueError, match="lists differ in length"):
        oj.read_paths(lists | {"doppler": [[5, 6], [7, 8]]})


def test_other_formats_get_advice_that_works(tmp_path):
    with pytest.raises(ValueError, match="save -v7"):
        oj.read_paths(PATH_FILES / "octave_text.mat")
    np.save(tmp_path / "a.npy", np.ones(3))
    for name in ("a.h5", "a.nc"):
        h5py.File(tmp_path / name, "w").close()
    for file in tmp_path.iterdir():
        with pytest.raises(ValueError, match="numpy.savez .* as .npz"):
            oj.read_paths(file)


def as_sionna(paths):
    """With a first axis of draws, and two time steps."""
    a = paths.gain.transpose(0, 3, 1, 2)[:, None, :, :, None, :, None] * [1, 1j]
    return {"a": a, "tau": paths.delay[:, None], "doppler": paths.doppler[:, None]}


def test_sionnas_axes(paths):
    assert oj.read_paths(PATH_FILES / "sionna_axes.npz").gain.shape == (1, 2, 3, 2)
    arrays = as_sionna(paths)
    tau, pair = arrays["tau"], np.stack([arrays["a"].real, arrays["a"].imag], 1)
    forms = [
        {},
        {"a": pair},
        {"tau": tau[0]},
        {"tau": tau[:, :, None, :, None].repeat(3, 2)},
        {"doppler": arrays["doppler"].swapaxes(1, 2)},
        {name: list(values) for name, values in arrays.items()},
    ]
    for form in forms:
        assert_same(oj.read_paths(arrays | form), paths)
    one = {name: values[0] for name, values in arrays.items()}
    for form in ({}, {"a": list(pair[0])}):
        assert_same(oj.read_paths(one | form), [field[:1] for field in paths])


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        (lambda a, **rest: {k: v.repeat(2, 1) for k, v in {"a": a, **rest}.items()}, "2 receivers"),
        (lambda a, **_: {"a": a.repeat(2, 4)}, "each transmitter has 2 antennas"),
        (lambda tau, **_: {"tau": tau[..., 1:]}, "Sionna RT's are"),
        (lambda a, **_: {"a": np.stack([a.real, a.imag], 1)[..., 0]}, "lacks the carrier's phase"),
        (lambda **_: {"tau": 0.0}, "Sionna RT's are"),
        (lambda **every: {k: v[..., :0] for k, v in every.items()}, "holds no path"),
        (
            lambda **every: {
                k: v[0].squeeze()[..., 0] if k == "a" else v[0, 0] for k, v in every.items()
            },
            "squeezed",
        ),
        (lambda a, **_: {"a": a[..., 0]}, "lacks the carrier's phase"),
    ],
)
def test_what_sionna_gives_that_is_no_uplink(paths, changed, words):
    arrays = as_sionna(paths)
    with pytest.raises((ValueError, UserWarning), match=words):
        oj.read_paths(arrays | changed(**arrays))


@pytest.mark.parametrize("name", ["sionna_synthetic", "sionna_antennas"])
def test_a_street_that_sionna_traced(name):
    """The first draw of the manual's recipe, from Sionna RT 2.2.0, with either kind of array."""
    gain, delay, doppler = one = oj.Paths(
        *(f[0] for f in oj.read_paths(PATH_FILES / f"{name}.npz"))
    )
    time, frequency = np.arange(6)[:, None] / 15e3, np.arange(12) * 15e3
    delay, doppler = delay[..., None, None], doppler[..., None, None]
    turns = np.exp(2j * np.pi * (doppler * (time - delay) - frequency * delay))
    own = np.load(PATH_FILES / f"{name}_cfr.npy")[0, :, :, 0]
    assert abs(np.einsum("qpr,qptf->rqtf", gain, turns) - own).max() < 5e-6 * abs(own).max()
    scheme, grid = oj.IDDMA(2, 1), oj.Grid(6, 2)
    found = oj.simulate(scheme, grid, paths=loaded(f"{name}.npz"), snr_db=95).user_se[0]
    expected = waveform.spectral_efficiency(scheme, grid, one, 95, "rect", "optimal", [0, 0])
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    assert expected.min() > 1


def test_the_manuals_differt_recipe_keeps_the_strongest_paths(tmp_path, monkeypatch):
    manual = (ROOT / "docs/own-draws.md").read_text("utf-8")
    recipe = re.search("(?s)## DiffeRT.*?```python(.*?)```", manual)[1]
    power = np.tile(np.arange(20.0) - 120, (2, 1, 1))
    angles = dict.fromkeys(["phase", "aod_az", "aod_el"], 0 * power)
    rays = SimpleNamespace(power=power, mask=power < -102, delay=-power * 1e-9, **angles)
    monkeypatch.chdir(tmp_path)
    exec(recipe, {"traces": [rays], "velocity": np.ones((2, 3))})
    kept = 10 * np.log10(abs(oj.read_paths("street.npz").gain) ** 2 / 376.73)
    np.testing.assert_allclose(np.sort(kept)[0], [np.arange(-114, -102)] * 2)
