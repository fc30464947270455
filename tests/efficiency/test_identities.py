"""What must hold of the pure functions whatever the channel, and under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import random_paths

import otfsjax as oj
from otfsjax._uplink.bands.chain import chain_of
from otfsjax._uplink.bands.coupling import coupling_of
from otfsjax._uplink.bands.layout import layout_of
from otfsjax._uplink.response import Response
from otfsjax._uplink.uplink import Uplink

pytestmark = pytest.mark.usefixtures("x64")

GRID = oj.Grid(4, 4)
SNR_DB = np.array([-10.0, 0, 10, 30])
FOUR = [oj.IDDMA(2, 2), oj.ITFMA(2, 2), oj.DelayGuard(4, 0), oj.DopplerGuard(4, 0)]
PATHS = random_paths(np.random.default_rng(3), 4)


def se_of(scheme, paths=PATHS, **options):
    return np.asarray(oj.spectral_efficiency(scheme, GRID, paths, SNR_DB, **options))


@pytest.mark.quick
@pytest.mark.parametrize("scheme", FOUR, ids=str)
def test_identity_channel_and_rising_snr(scheme):
    still = oj.Paths(np.tile([1.0, 0, 0], (4, 1)), np.zeros((4, 3)), np.zeros((4, 3)))
    expected = np.log2(1 + 4 * 10 ** (SNR_DB / 10)) / 4
    np.testing.assert_allclose(se_of(scheme, still), np.tile(expected[:, None], 4), atol=1e-12)
    assert (np.diff(se_of(scheme), axis=0) > 0).all()


@pytest.mark.parametrize("scheme", FOUR, ids=str)
def test_energy_is_conserved(scheme):
    """Sampled at whole-sample delays, one path is unitary. The matched filter can only lose."""
    paths = oj.Paths(np.ones((4, 1)), np.arange(4)[:, None] / 60e3, PATHS.doppler[:, :1])
    scale = 4 if scheme.name == "iddma" else 1

    def energy(pulse):
        return (abs(scale * oj.effective_channel(scheme, GRID, paths, pulse)) ** 2).sum((0, 2))

    np.testing.assert_allclose(energy("rect_sampled"), 1, atol=1e-12)
    assert 0.3 < energy("rect").mean() < 1


@pytest.mark.quick
def test_receivers_are_ordered():
    names = ["one_tap", "lmmse", "optimal", "joint"]
    for seed in range(5):
        paths = random_paths(np.random.default_rng(seed), 2, longest=0.3, fastest=0.2)
        one_tap, lmmse, optimal, joint = (se_of(oj.OFDMA(2), paths, receiver=r) for r in names)
        assert (one_tap <= lmmse).all() and (lmmse <= optimal).all()
        assert (joint.sum(1) >= optimal.sum(1)).all()


@pytest.mark.parametrize("scheme", FOUR, ids=str)
def test_a_map_of_a_built_in_scheme_has_its_rates_and_its_structure(scheme):
    domain, owner = list(scheme._pictures(GRID).items())[-1]
    custom = oj.Custom(10 * owner, domain)
    np.testing.assert_allclose(se_of(custom), se_of(scheme), atol=1e-12)
    assert chain_of(Uplink(custom, GRID, "rect")) == chain_of(Uplink(scheme, GRID, "rect"))


def test_the_paper_grid_takes_the_route_of_the_bands():
    shapes = {
        oj.IDDMA(3, 2): ("slots", "open", 9, 12),
        oj.IDDMA(6, 1): ("slots", "cyclic", 18, 6),
        oj.ITFMA(3, 2): ("slots", "separate", 9, 12),
        oj.DelayGuard(6, 1): ("slots", "cyclic", 18, 5),
        oj.DopplerGuard(6, 0): ("dense", "separate", 1, 108),
    }
    assert {scheme: chain_of(Uplink(scheme, oj.Grid(), "rect"))[:4] for scheme in shapes} == shapes


@pytest.mark.parametrize("scheme", [oj.IDDMA(4, 2), oj.ITFMA(4, 2), oj.DelayGuard(8, 0)], ids=str)
def test_on_a_wide_grid_the_bands_take_less_scratch_memory_than_they_fill(scheme):
    """More than that overflows the cache, and slows the multilevel estimator's short frames."""
    uplink = Uplink(scheme, oj.Grid(256, 2), "rect")

    def matrices(paths):
        return coupling_of(layout_of(uplink), Response.of(uplink, paths), scheme._domain).matrices

    paths = random_paths(np.random.default_rng(3), scheme.Q)
    sizes = jax.jit(matrices).lower(paths).compile().memory_analysis()
    # With all users at once, the scratch is at least as large as the matrices, to a few bytes.
    assert sizes.temp_size_in_bytes < 0.75 * sizes.output_size_in_bytes


def test_a_flat_taper_changes_nothing():
    paths = random_paths(np.random.default_rng(0), 2)
    flat, bare = oj.DopplerGuard(2, taper=[5, 5]), oj.DopplerGuard(2, 0)
    np.testing.assert_allclose(se_of(flat, paths), se_of(bare, paths), atol=1e-13)


@pytest.mark.parametrize(
    ("scheme", "grid", "options"),
    [
        (oj.IDDMA(2, 1), oj.Grid(4, 3), {}),
        (oj.IDDMA(1, 2), oj.Grid(25, 4), {}),
        (oj.DopplerGuard(2, 0, (0, 1)), oj.Grid(13, 4), {"pulse": "rect_sampled"}),
        (oj.DelayGuard(2, 0, (1, 0)), oj.Grid(4, 3), {"receiver": "lmmse"}),
        (oj.OFDMA(2), oj.Grid(4, 2), {"receiver": "one_tap", "antennas": [2]}),
        (oj.AFDM(2), oj.Grid(2, 2), {"antennas": [2]}),
    ],
    ids=["elimination", "block cholesky", "dense cholesky", "lmmse", "antennas", "waveform"],
)
def test_gradients_match_finite_differences(scheme, grid, options):
    """Under jit and vmap, at a draw that is static and undelayed and at one that is not."""
    rng = np.random.default_rng(5)
    options = dict(options)
    antennas = options.pop("antennas", ())
    moving, step = (random_paths(rng, 2, antennas=antennas) for _ in range(2))
    still = oj.Paths(moving.gain, 0 * moving.delay, 0 * moving.doppler)
    draws = jax.tree.map(lambda *fields: np.stack(fields), moving, still)

    def total(t, paths):
        sampled = options.get("pulse") == "rect_sampled"  # whose SE jumps with the delay
        moved = jax.tree.map(lambda at, towards: at + t * towards, paths, step)
        moved = moved._replace(delay=paths.delay) if sampled else moved
        power_db = jnp.stack([t, -2 * t])
        return oj.spectral_efficiency(
            scheme, grid, moved, 10 + t, power_db=power_db, **options
        ).sum()

    value_and_slope = jax.jit(jax.vmap(jax.value_and_grad(total), (None, 0)))
    f0, f1, f2 = (value_and_slope(t, draws)[0] for t in (0.0, 1e-6, 2e-6))
    one_sided = (4 * f1 - 3 * f0 - f2) / 2e-6
    np.testing.assert_allclose(value_and_slope(0.0, draws)[1], one_sided, rtol=1e-6, atol=1e-6)


def test_results_follow_the_dtype_of_the_paths():
    single = oj.Paths(PATHS.gain.astype("c8"), *(field.astype("f4") for field in PATHS[1:]))
    assert se_of(FOUR[2], single).dtype == np.float32
    np.testing.assert_allclose(se_of(FOUR[2], single), se_of(FOUR[2]), atol=1e-3)
    assert oj.effective_channel(FOUR[2], GRID, single).dtype == np.complex64
