import numpy as np
import pytest
from scipy import stats

import otfsjax as oj
from otfsjax._channel.profiles import standard_tables
from otfsjax._cli.keys import group_keys

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("name", standard_tables())
def test_rms_delay_spread(name):
    table = standard_tables()[name]
    normalised = table["delay_unit"] != "ns"
    profile = oj.Profile.standard(name, 250e-9 if normalised else None)
    expected = table["rms_delay_spread"] * (250 if normalised else 1)
    assert profile.rms_delay_spread * 1e9 == pytest.approx(expected, rel=2e-4)
    assert ("channel.delay_spread" in group_keys("channel")[name]) == normalised


def test_paths_follow_their_model():
    profile = oj.Profile.standard("ntn_tdl_d", 1e-7)
    paths = oj.draw_paths(2, 4000, channel=profile, nu_max=500, seed=4)
    np.testing.assert_allclose(abs(paths.gain[..., 0]) ** 2, profile.powers[0])
    np.testing.assert_allclose(paths.doppler[..., 0], 350)
    scattered = (paths.gain / np.sqrt(profile.powers / 2))[..., 1:]
    expected = [
        (scattered.real, stats.norm()),
        (scattered.imag, stats.norm()),
        (paths.doppler[..., 1:], stats.arcsine(-500, 1000)),
        (np.angle(paths.gain[..., 0]), stats.uniform(-np.pi, 2 * np.pi)),
    ]
    for values, distribution in expected:
        assert stats.kstest(values.ravel(), distribution.cdf).pvalue > 1e-3
    columns = np.c_[scattered.real.reshape(4000, -1), paths.doppler[..., 1:].reshape(4000, -1)]
    assert abs(np.corrcoef(columns.T) - np.eye(12)).max() < 0.07


def test_a_users_channel_depends_on_the_seed_alone():
    few, more = oj.draw_paths(2, 3), oj.draw_paths(3, 5)
    np.testing.assert_array_equal(few.gain, more.gain[:3, :2])
    assert not np.allclose(few.gain, oj.draw_paths(2, 3, seed=1).gain)


def test_awgn_has_a_gain_of_one_and_only_the_offsets_are_drawn():
    still = oj.draw_paths(2, 3, channel="awgn", antennas=2)
    assert (still.gain == 1).all() and not still.delay.any() and not still.doppler.any()
    offsets = {"antennas": 2, "cfo_hz": 50, "timing_offset": 1e-7}
    late = oj.draw_paths(2, 3, channel=oj.Profile.standard("awgn"), nu_max=0, **offsets)
    assert (late.gain == 1).all() and late.delay.all() and late.doppler.all()


@pytest.mark.parametrize(
    "options",
    [
        {"nu_max": 300},
        {"nu_max": [0, 5]},
        {"speed_kmh": 50, "carrier_hz": 4e9},
        {"carrier_hz": 4e9},
        {"antenna_correlation": 0.5, "antennas": 2},
    ],
)
def test_awgn_refuses_the_keys_of_fading(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}=.*use channel=rayleigh"):
        oj.draw_paths(2, channel="awgn", **options)
