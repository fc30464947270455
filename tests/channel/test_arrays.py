"""What NumPy, pandas, xarray and ray tracers hand over."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import PAIR, SMALL, small_run

import otfsjax as oj

ABSENT = np.zeros((40, 2, 9), bool)
ABSENT[::2, 0, 5:] = ABSENT[3, 1] = True


def filled(paths, *fills):
    return oj.Paths(*(np.where(ABSENT, *pair) for pair in zip(fills, paths, strict=True)))


def ragged(field):
    pairs = (zip(*draw, strict=True) for draw in zip(field, ABSENT, strict=True))
    return [[values[~gone].tolist() for values, gone in users] for users in pairs]


FORMS = {
    "delay -1": lambda paths: filled(paths, 0, -1, 0),
    "NaN": lambda paths: filled(paths, np.nan, np.nan, np.nan),
    "NaN beside 0": lambda paths: filled(paths, np.nan, np.nan, 0),
    "NaN beside -1": lambda paths: filled(paths, np.nan, -1, 0),
    "zero gain and NaN": lambda paths: filled(paths, 0, np.nan, np.inf),
    "masked": lambda paths: paths._replace(gain=np.ma.array(paths.gain, mask=ABSENT)),
    "ragged": lambda paths: oj.Paths(*map(ragged, paths)),
    "xarray": lambda paths: oj.Paths(
        xr.DataArray(np.where(ABSENT, 0, paths.gain), dims=list("dup")),
        *(xr.DataArray(field.T, dims=list("pud")) for field in paths[1:]),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_padded_path_is_absent(form):
    paths = oj.draw_paths(2, 40)
    expected = small_run(paths=filled(paths, 0, 0, 0)).user_se
    assert (expected != small_run(paths=paths).user_se).all()
    np.testing.assert_allclose(small_run(paths=FORMS[form](paths)).user_se, expected, atol=1e-12)


@pytest.mark.parametrize("form", ["NaN", "NaN beside 0", "NaN beside -1"])
def test_padding_is_absent_under_vmap_too(form):
    paths = oj.draw_paths(2, 40)
    se = jax.vmap(lambda one: oj.spectral_efficiency(PAIR, SMALL, one, [0, 20]))
    np.testing.assert_array_equal(se(FORMS[form](paths)), se(filled(paths, 0, 0, 0)))


def test_what_is_no_padding_stays_an_error():
    paths = oj.draw_paths(2, 40)
    with pytest.raises(ValueError, match="paths.doppler holds NaN"):
        small_run(paths=paths._replace(doppler=np.where(ABSENT, np.nan, paths.doppler)))
    with pytest.raises(ValueError, match="lists differ in length"):
        small_run(paths=paths._replace(delay=ragged(paths.delay)))


@pytest.mark.parametrize(("precision", "error"), [("float64", 1e-10), ("float32", 1e-4)])
def test_limits_apply_to_the_received_level(precision, error):
    paths = oj.draw_paths(2, 40)
    far = paths._replace(gain=paths.gain * 10**-5.5)
    found = small_run(paths=far, snr_db=[110, 130], precision=precision)
    np.testing.assert_allclose(found.user_se, small_run(paths=paths).user_se, atol=error)
    with pytest.raises(ValueError, match="on paths at -1.*unreliable above"):
        small_run(paths=far, snr_db=215, precision=precision)
    with pytest.raises(ValueError, match="unreliable above"):
        small_run(paths=paths._replace(gain=paths.gain * 1e200), precision=precision)


def test_every_setting_may_be_a_numpy_value(tmp_path):
    texts = {"pulse": "rect", "receiver": "optimal", "estimator": "plain", "precision": "float64"}
    options = {key: np.str_(value) for key, value in {**texts, "device": "cpu"}.items()}
    delays, powers = np.arange(9) * 2e-7, -np.arange(9.0)  # as many as the usual kernels take
    padded = (np.insert(values, 1, np.nan) for values in (delays, powers))
    profile = oj.Profile(pd.Series(next(padded)), next(padded)[:, None], name=np.str_("mine"))
    numbers = {"draws": np.int8(40), "seed": np.array(0), "nu_max": np.float32(300)}
    scheme = oj.Custom(pd.DataFrame([[0, 1, 0, 1]] * 2), np.str_("tf"))
    snr_db = xr.DataArray([0, 20])
    oj.save(small_run(scheme, channel=profile, snr_db=snr_db, **options, **numbers), tmp_path)
    expected = small_run(channel=oj.Profile(delays.tolist(), powers.tolist()), estimator="plain")
    np.testing.assert_allclose(oj.load(tmp_path).user_se, expected.user_se, atol=1e-12)
