"""The public time signal, against the reference's own, and against Parseval."""

import jax
import numpy as np
import pytest
import waveform
from support import complex_array

import otfsjax as oj
from otfsjax._schemes.base import symbol_counts

pytestmark = [pytest.mark.quick, pytest.mark.usefixtures("x64")]

GRID = oj.Grid(4, 3)
COLUMNS = np.linalg.qr(complex_array(np.random.default_rng(0).normal(size=(12, 7, 2))))[0]
# One of each form of patterns. Prefixes of 2.16 and 4 samples, and of a whole slot.
SIGNALS = [
    (oj.DFTsOFDM(2, cp=9e-6), 4),
    (oj.CPOTFS(2, cp=0.25 / 15e3), 4),
    (oj.OFDM(cp=1 / 15e3), 1),
    (oj.ITFMA(2, 3), 3),
    (oj.AFDM(5, -3, 0.3), 2),
    (oj.Basis([COLUMNS.reshape(3, 4, 7)[..., :d] for d in (7, 2)]), 4),
]


def random_symbols(scheme):
    """Not zero even where they are padding."""
    shape = scheme.Q, max(symbol_counts(scheme, GRID)), 2
    return complex_array(np.random.default_rng(1).normal(size=shape))


@pytest.mark.parametrize(("scheme", "oversampling"), SIGNALS, ids=lambda x: getattr(x, "name", x))
def test_it_samples_the_references_signal_evenly_over_the_whole_frame(scheme, oversampling):
    symbols = random_symbols(scheme)
    found = oj.time_signal(scheme, GRID, symbols, oversampling)
    prefix = getattr(scheme, "cp", 0) * GRID.delta_f
    t = np.arange(100) / (4 * oversampling)
    t = t[t < 3 * (1 + prefix) - 1e-9] - prefix
    for q, signal in enumerate(np.asarray(found)):
        U = waveform.symbols_in_order(scheme, 4, 3, q)
        expected = waveform.transmit(U @ symbols[q, : U.shape[-1], None], t, prefix)[:, 0] / 2
        np.testing.assert_allclose(signal, expected, rtol=0, atol=1e-12, strict=True)


def test_its_mean_power_is_the_symbols_energy_over_the_cells_and_so_is_its_gradient():
    scheme = oj.ITFMA(2, 3)
    symbols = random_symbols(scheme)

    def power(symbols):
        signal = oj.time_signal(scheme, GRID, symbols, 3)
        return (signal * signal.conj()).real.mean(1).sum()

    found, gradient = jax.jit(jax.value_and_grad(power))(symbols)
    np.testing.assert_allclose(found, (abs(symbols) ** 2).sum() / 12)
    np.testing.assert_allclose(gradient, 2 * symbols.conj() / 12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((oj.OTFS(), GRID, np.ones((1, 12)), 1.5), "oversampling=1.5"),
        ((oj.OTFS(), GRID, np.ones((1, 12)), 0), "oversampling=0"),
        ((oj.OTFS(), GRID, np.ones(12)), r"symbols: .* \(1, 12\)"),
        ((oj.DelayGuard(2), GRID, np.ones((2, 6))), "scheme.G=best: .* Give a number"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        oj.time_signal(*arguments)
