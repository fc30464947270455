"""The task papr: its numbers and error bars, its refusals, and its files."""

import numpy as np
import pytest
import waveform
from scipy.integrate import quad
from support import read_rows

import otfsjax as oj
from otfsjax._cli import sweep_outputs
from otfsjax._tasks.papr.job import PaprJob
from otfsjax._transmitter.frame import frame_of
from otfsjax._transmitter.pilots import Pilots

# One shape for most tests, so that they share a compilation. The prefix has 16 samples.
GRID = oj.Grid(16, 4)
WIDE = oj.OFDMA(2, cp=0.25 / 15e3)
KEYS = ["task=papr", "scheme=ofdma", "Q=2", "M=16", "N=4", f"scheme.cp={WIDE.cp}", "draws=40"]


def test_wide_ofdm_has_the_peaks_of_gaussian_noise():
    result = oj.papr(oj.OFDM(cp=0), oj.Grid(1024, 2), draws=400, precision="float32")
    assert result.papr_db_stderr < 0.03
    assert abs(result.papr_db - 10 * np.log10(np.log(1000))) < 3 * result.papr_db_stderr


def test_it_agrees_with_the_references_signal_of_pilots_data_and_prefixes():
    """The prefixes miss the pilot, so they raise the mean that the levels are taken over."""
    scheme, frames = oj.CPOTFS(2, cp=WIDE.cp), 4000
    pilots = {"csi": "pilot", "pilot_guard": 2, "pilot_energy": 0.1}
    result = oj.papr(scheme, GRID, modulation="16qam", draws=frames, **pilots).sel(user=1)

    frame = frame_of(scheme, GRID, Pilots(**pilots), [0, 0], "average")
    data = np.random.default_rng(0).choice([-3, -1, 1, 3], (frames, 32, 2)) @ [1, 1j] / 10**0.5
    patterns = waveform.symbols(scheme, 16, 4, 1)[0][..., frame.order[1]]
    each_symbol = waveform.transmit(patterns, np.arange(320) / 64 - 0.25, prefix=0.25)
    power = abs((data * frame.amplitude[1] + frame.pilots[1]) @ each_symbol.T) ** 2
    assert power.mean() / 16 > 1.1
    with np.errstate(divide="ignore"):  # a sample on a guard's delay bin may be exactly 0
        power_db = 10 * np.log10(power / power.mean())

    def assert_close(there, name, expected):
        assert abs(there[name] - expected) < 3 * 2**0.5 * there[f"{name}_stderr"] < 0.1 * expected

    assert_close(result, "papr_db", np.quantile(power_db, 0.999))
    assert_close(result.sel(level_db=5), "ccdf", (power_db > 5).mean())
    assert_close(result.sel(level_db=8), "frame_ccdf", (power_db.max(1) > 8).mean())


@pytest.mark.quick
def test_the_spectrum_of_ofdma_is_a_sum_of_dirichlet_kernels():
    result = oj.papr(WIDE, GRID, draws=2000)

    def density(f):
        """Of 16 tones of 80 samples each, at f subcarriers from their centre."""
        offsets = np.subtract.outer(f, np.arange(16) - 7.5)
        return 1.25 * ((np.sinc(1.25 * offsets) / np.sinc(offsets / 64)) ** 2).mean(-1)

    within_bins = np.add.outer(result.frequency.values / 15e3, (np.arange(20) - 9.5) / 80)
    errors = (result.psd - density(within_bins).mean(1) / 15e3) / result.psd_stderr
    assert abs(errors).max() < 4 and 0.5 < errors.std() < 1.5
    own, leaked = (quad(density, low, low + 16, limit=200)[0] for low in (-8, 8))
    assert abs(result.aclr_db - 10 * np.log10(own / leaked)) < 3 * result.aclr_db_stderr < 0.15


def test_the_error_bars_are_the_spread_over_seeds():
    results = [oj.papr(WIDE, GRID, draws=300, seed=seed) for seed in range(30)]
    for name in ("papr_db", "aclr_db"):
        spread = np.std([result[name] for result in results], ddof=1)
        assert 0.7 < spread / np.mean([result[f"{name}_stderr"] for result in results]) < 1.4


@pytest.mark.usefixtures("timed_batches")
def test_a_run_goes_on_from_its_checkpoint(failing_after, tmp_path):
    expected = oj.papr(WIDE, GRID, draws=200)
    failing_after(2)
    with pytest.raises(SystemExit):
        oj.papr(WIDE, GRID, draws=200, checkpoint_dir=tmp_path)
    assert list(tmp_path.glob("*/checkpoint.npz"))
    assert oj.papr(WIDE, GRID, draws=200, checkpoint_dir=tmp_path).identical(expected)


def test_the_command_writes_a_whole_result(cli, tmp_path):
    printed = cli(*KEYS, "hydra.run.dir=out")
    result = oj.load("out")
    assert result.identical(oj.papr(WIDE, GRID, draws=40))
    assert all(np.isfinite(values).all() and values.units for values in result.values())
    assert f"1  {result.papr_db[1].item():9.2f}" in printed and "SE in" not in printed
    rows = read_rows("out/result.csv")
    assert [float(row["papr_db"]) for row in rows] == result.papr_db.values.tolist()
    figures = {file.stem for file in tmp_path.glob("out/*.png")}
    assert figures == {"ccdf", "frame_ccdf", "psd"}


def test_a_named_sweep_draws_a_curve_for_each_point(cli, tmp_path, monkeypatch):
    figures = {}  # kept, and not rendered
    monkeypatch.setattr(
        sweep_outputs, "write_figure", lambda draw, path: figures.update({path.name: draw()})
    )
    (tmp_path / "mine.yaml").write_text("points:\n  - {seed: [1, 2]}\nfigure: {y: psd}\n")
    cli(*KEYS, "+sweep=mine", "hydra.sweep.dir=out")
    sweep = oj.load("out")
    assert sweep.papr_db.dims == ("seed", "user")
    spectra = figures["mine.png"].axes[0]
    assert spectra.get_ylabel() == "Density (dB)" and len(spectra.lines) == 2
    lines = oj.plot_papr(sweep, user=1).lines
    assert [line.get_label() for line in lines] == ["OFDMA, seed = 1", "OFDMA, seed = 2"]
    levels, shares = lines[1].get_data()
    np.testing.assert_array_equal(shares, sweep.ccdf.sel(seed=2, user=1, level_db=levels))
    with pytest.raises(ValueError, match="user=1: the spectrum is that of all users"):
        oj.plot_papr(sweep, y="psd", user=1)


@pytest.mark.quick
def test_the_best_guard_stands_for_none_and_says_so():
    job = PaprJob.of(oj.DelayGuard(2), GRID)
    assert job.settings()["G"] == 0 and job.describe_inputs()[0].startswith("G=0")
    assert not PaprJob.of(oj.DelayGuard(2, 0), GRID).describe_inputs()


@pytest.mark.quick
@pytest.mark.parametrize("key", ["channel=etu", "snr_db=10", "power_limit=peak"])
def test_the_command_refuses_keys_that_it_does_not_use(cli, key):
    assert f"{key}: task=papr does not use it" in cli("task=papr", key, status=2)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nu_max": 300}, "nu_max=300: task=papr does not use it"),
        ({"draws": 1}, "draws=1: task=papr needs 2 or more"),
        ({"csi": np.sum}, "csi=sum: task=papr estimates no channel"),
        ({"pilot_slots": 2}, "pilot.slots=2: it needs csi=pilot"),
        ({"csi": "pilot", "pilot_slots": 4}, "pilot.slots=4: it leaves no data"),
        ({"memory_gb": 0.01}, "task=papr needs about .* Raise memory_gb"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        oj.papr(WIDE, GRID, **options)
