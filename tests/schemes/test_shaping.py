"""DFT-s-OFDM with shaping and extension: against its patterns, written out one by one."""

import jax
import numpy as np
import pytest
import waveform
from support import random_paths

import otfsjax as oj
from otfsjax import phy

SHAPED = oj.DFTsOFDM(2, cp=9e-6, shaping=0.28, extension=0.25)
GRID = oj.Grid(16, 3)
SENT = 6 * GRID.N  # of a user's 8 subcarriers, two are repeats
PATHS = random_paths(np.random.default_rng(0), 2)
STILL = random_paths(np.random.default_rng(1), 2, longest=0.1, fastest=0)  # within the prefix


def arriving(user, paths):
    """From a user's symbols to the subcarriers of each receiver."""
    grids, _ = waveform.symbols(SHAPED, GRID.M, GRID.N, user)
    (cells,) = waveform.arriving_grids(SHAPED, GRID, paths, user, grids, "rect")
    return cells.reshape(GRID.N, 2, 8, -1).swapaxes(0, 1).reshape(2, -1, SENT)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("shaping", "extension", "receiver"),
    [(0.28, 0.25, "optimal"), (0.28, 0.25, "lmmse"), (0.4, 0, "joint"), (0, 0.75, "lmmse")],
)
def test_the_se_is_that_of_a_receiver_with_all_subcarriers(shaping, extension, receiver):
    scheme = oj.DFTsOFDM(2, cp=9e-6, shaping=shaping, extension=extension)
    (found,) = oj.spectral_efficiency(scheme, GRID, PATHS, 15, receiver=receiver)
    expected = waveform.spectral_efficiency(scheme, GRID, PATHS, 15, "rect", receiver, [0, 0])
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.usefixtures("x64")
def test_the_pure_functions_take_the_symbols_with_or_without_the_silent_ones():
    data = np.random.default_rng(0).normal(size=(2, SENT))
    padded = np.pad(data, ((0, 0), (0, 2 * GRID.N)), constant_values=7)
    matrices = np.asarray(oj.effective_channel(SHAPED, GRID, PATHS))
    assert not matrices[..., SENT:].any()
    for receiver, sender in np.ndindex(2, 2):  # the receiver's basis is unitary
        H, expected = matrices[receiver, sender, :, :SENT], arriving(sender, PATHS)[receiver]
        np.testing.assert_allclose(H.conj().T @ H, expected.conj().T @ expected, atol=1e-10)
    for symbols in (data, padded):
        received = oj.propagate(SHAPED, GRID, PATHS, symbols)
        np.testing.assert_allclose(received, np.einsum("qrij,rj->qi", matrices, padded), atol=1e-10)
    signal, prefix = oj.time_signal(SHAPED, GRID, data)[1], SHAPED.cp * GRID.delta_f
    grid = waveform.symbols(SHAPED, GRID.M, GRID.N, 1)[0] @ data[1]
    expected = waveform.transmit(grid[..., None], np.arange(len(signal)) / 64 - prefix, prefix)
    np.testing.assert_allclose(signal, expected[:, 0] / 4, atol=1e-10)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("detector", "solver", "own_window"),
    [
        ("lmmse", "exact", False),
        ("one_tap", "exact", False),
        ("one_tap", "exact", True),  # which has dense matrices in place of bands
        ("one_tap", "fast", False),
        ("lmmse", "fast", False),
    ],
)
def test_on_a_still_channel_every_linear_receiver_combines_the_repeats(
    detector, solver, own_window
):
    link = phy.Link(SHAPED, GRID, detector=detector, solver=solver, nu_max=0, channel="rayleigh")
    link = link.replace(window=3 * link.window) if own_window else link
    assert link.bits == 2 * SENT
    bits = np.random.default_rng(0).integers(2, size=(2, link.bits))
    symbols = link.transmit(bits)
    received = link.channel(symbols, STILL, 5.0)
    estimate, variance = link.detect(received, link.estimate(received, 5.0, STILL), 5.0)

    energy = GRID.M * GRID.N / SENT
    H = (10**0.5 * energy) ** 0.5 * arriving(1, STILL)[1]
    gains = np.linalg.solve(np.eye(SENT) + H.conj().T @ H, H.conj().T @ H)
    own = gains.diagonal().real
    points = symbols[1, :SENT] / energy**0.5
    np.testing.assert_allclose(estimate[1], gains @ points / own, atol=1e-6)
    np.testing.assert_allclose(variance[1], 1 / own - 1, rtol=1e-6)


@pytest.mark.parametrize("layout", ["auto", "dmrs", "superimposed"])
def test_pilots_and_data_are_shaped_alike_and_keep_the_energy(layout):
    scheme, grid = oj.DFTsOFDM(1, shaping=0.28, extension=0.25), oj.Grid(48, 14)
    link = phy.Link(scheme, grid, csi="pilot", pilot_layout=layout, nu_max=0, channel="rayleigh")
    (cells,) = np.asarray(link.modulate(link.pilots))
    window = 1 - 0.56 * np.cos(2 * np.pi * (np.arange(48) + 0.5) / 48)
    before = (cells / window)[abs(cells).max(1) > 1e-3]
    np.testing.assert_allclose(before[:, :12], before[:, 36:], atol=1e-5)
    flat = abs(before[:, :: 2 if layout == "dmrs" else 1])
    np.testing.assert_allclose(flat, flat.mean(), rtol=1e-5)
    share = 3 / 14 if layout == "dmrs" else 0.25
    assert (abs(cells) ** 2).sum() == pytest.approx(share * 48 * 14, rel=1e-5)
    if layout == "dmrs":
        scale = (48 / 36) ** 0.5  # of a cell of data
        np.testing.assert_allclose(cells, scale * phy.dmrs(scheme, grid)[0], atol=1e-5)


def test_with_pilots_the_fast_solver_agrees_with_the_exact_one():
    options = {"snr_db": 14, "draws": 100, "nu_max": 900, "csi": "pilot", "modulation": "16qam"}
    exact, fast = (
        oj.error_rates(SHAPED, oj.Grid(16, 6), solver=solver, **options)
        for solver in ("exact", "fast")
    )
    assert 0.01 < exact.ber < 0.15
    np.testing.assert_allclose(fast.ber, exact.ber, rtol=0.03)
    np.testing.assert_allclose(fast.bicm_se, exact.bicm_se, rtol=0.01)


@pytest.mark.usefixtures("x64")
def test_a_window_of_ones_own_is_scored_as_the_schemes_and_has_a_gradient():
    options = {"csi": "pilot", "pilot_slots": 1, "channel": "rayleigh"}
    flat = phy.Link(oj.DFTsOFDM(2, cp=9e-6, extension=0.25), GRID, **options)
    window = 1 - 0.56 * np.cos(2 * np.pi * (np.arange(8) + 0.5) / 8)
    mine = oj.error_rates(flat.replace(window=window), snr_db=5, draws=40)
    built_in = oj.error_rates(SHAPED, GRID, snr_db=5, draws=40, **options)
    assert mine.bit_errors.item() == built_in.bit_errors.item() > 0
    assert "window_sha256" in mine.attrs

    bits = np.random.default_rng(0).integers(2, size=(2, flat.bits))

    @jax.jit
    @jax.value_and_grad
    def loss(window):
        link = flat.replace(window=window)
        received = link.channel(link.transmit(bits), STILL, 5.0, jax.random.key(0))
        return jax.nn.softplus((2 * bits - 1) * link.receive(received, 5.0)).mean()

    step = 1e-5 * np.arange(8) ** 2 / 49
    change = (loss(window + step)[0] - loss(window - step)[0]) / 2
    assert loss(window)[1] @ step == pytest.approx(change.item(), rel=1e-5)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: oj.DFTsOFDM(1, shaping=0.5), r"scheme.shaping=0.5: the window must be positive"),
        (lambda: oj.DFTsOFDM(1, shaping=-0.6), r"scheme.shaping=-0.6: the window must be"),
        (lambda: oj.DFTsOFDM(1, extension=1), r"scheme.extension=1: it leaves no data"),
        (lambda: oj.papr(oj.DFTsOFDM(6, extension=0.9)), r"extension=0.9: it leaves no data in"),
        (lambda: oj.simulate(oj.DFTsOFDM(6, extension=0.1)), r"extension=0.1: it repeats none"),
        (lambda: phy.dmrs(SHAPED, oj.Grid(48, 14)), r"scheme.extension leaves 18"),
        (lambda: phy.Link(SHAPED, GRID).replace(window=np.arange(8)), r"window.*not positive"),
        (lambda: phy.Link(SHAPED, GRID).replace(window=np.ones(6)), r"window: the shape is"),
        (lambda: phy.Link(oj.OFDMA(2), GRID).window, r"window: scheme=ofdma has none"),
        (lambda: phy.Link(SHAPED, GRID).replace(patterns=np.ones((2, 3, 16, 24))), "shaping too"),
    ],
)
def test_what_cannot_be_shaped_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()
