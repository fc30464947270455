"""Block errors and throughput, against Sionna's counts, the SE and each other."""

import json
from functools import cache

import numpy as np
import pytest
import waveform
import xarray as xr
from cli.rendering import render_only
from matplotlib.figure import Figure
from support import CODED, CODED_GRID, CODED_KEYS, CODED_PAIR, DATA, coded_errors, read_rows

import otfsjax as oj
from otfsjax import phy
from otfsjax._cli.summary import describe_crossing
from otfsjax._engine import kernels, loop, runner
from otfsjax._engine.runner import Lookahead
from otfsjax._link import plans
from otfsjax._tasks.errors import counting
from otfsjax._tasks.errors.coded import adaptation, frames
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax._tasks.errors.planning import least_demand
from otfsjax._transmitter.frame import filling_order

SIONNA = json.loads((DATA / "coded_means.json").read_text())


@cache
def at_mcs(mcs):
    return coded_errors(mcs=mcs)


@cache
def best():
    return coded_errors(mcs="best")


@pytest.mark.parametrize("case", SIONNA, ids=lambda case: f"{case['channel']}-{case['mcs']}")
def test_block_errors_are_sionnas(case):
    motion = {"nu_max": 600} if case["channel"] == "etu" else {}
    options = {key: case[key] for key in ("channel", "mcs", "snr_db")} | motion
    result = oj.error_rates(
        oj.OFDM(cp=0),
        oj.Grid(case["M"], case["N"]),
        pulse="ideal",
        detector="one_tap",
        draws=case["frames"],
        **options,
    )
    assert (result.block_bits == case["block_bits"]).all() and (result.llr_scale == 1).all()
    ours, theirs = result.block_errors.values, np.array(case["block_errors"])
    both = (ours + theirs) / 2 / case["frames"]
    assert (abs(ours - theirs) <= 3 * np.sqrt(2 * case["frames"] * both * (1 - both))).all()


@pytest.mark.parametrize("scheme", [oj.OFDMA(2), oj.DFTsOFDM(2)], ids=lambda scheme: scheme.name)
def test_coded_symbols_fill_one_slot_before_the_next(scheme):
    frame = ErrorsJob.of(scheme, CODED_GRID, csi="pilot").widest_frame
    sent = np.take_along_axis(frame.order, filling_order(scheme, CODED_GRID, frame), 1)[1, :30]
    energy = abs(waveform.symbols(scheme, 12, 8, 1)[0]) ** 2
    assert energy[..., sent].sum(1).argmax(0).tolist() == np.repeat([0, 2, 3, 5, 7], 6).tolist()
    assert (np.diff(sent.reshape(5, 6)) > 0).all()


def test_the_variables_follow_from_the_counts():
    result = at_mcs(4)
    size, frames = oj.TransportBlock(48, "qpsk", 308 / 1024).size, CODED["draws"]
    cells = 96 * (1 + 144 / 2048)
    assert (result.block_bits == size).all() and result.bler[0] > result.bler[-1] == 0
    assert (result.modulation, result.code_rate) == ("qpsk", 308 / 1024)
    np.testing.assert_allclose(result.bler, result.block_errors / 2 / frames)
    np.testing.assert_allclose(result.user_throughput, (1 - result.user_bler) * size / cells)
    np.testing.assert_allclose(result.throughput, result.user_throughput.sum("user"))
    bernoulli = np.sqrt(result.user_bler * (1 - result.user_bler) / (frames - 1))
    np.testing.assert_allclose(result.user_bler_stderr, bernoulli, atol=1e-12)
    np.testing.assert_allclose(result.bler_upper[-1], -np.log(0.05) / 2 / frames)
    assert (result.bler / size <= result.decoded_ber).all() and (
        result.decoded_ber <= result.bler
    ).all()
    assert (result.frame_errors <= result.block_errors).all() and result.ber[
        1
    ] > result.decoded_ber[1]
    np.testing.assert_allclose(result.eb_n0_db - result.snr_db, 10 * np.log10(cells / size))


def test_a_rate_an_mcs_of_the_other_table_and_an_eb_n0_give_the_same_frames():
    by_index = at_mcs(4)
    for same in ({"code_rate": 308 / 1024}, {"mcs": 2, "mcs_table": 2}):
        assert coded_errors(**same).equals(by_index)
    by_energy = coded_errors(mcs=4, snr_db=None, eb_n0_db=by_index.eb_n0_db.values)
    np.testing.assert_array_equal(by_energy.block_errors, by_index.block_errors)


def test_a_coded_link_takes_a_constellation():
    frame = {name: CODED[name] for name in ("pulse", "detector", "nu_max")}
    link = phy.Link(CODED_PAIR, CODED_GRID, mcs=4, **frame)
    link = link.replace(constellation=phy.Constellation.qam("qpsk"))
    found = oj.error_rates(link, snr_db=CODED["snr_db"], draws=CODED["draws"])
    assert found.block_errors.equals(at_mcs(4).block_errors) and found.block_errors[0] > 0


def test_best_is_a_fixed_mcs_at_each_snr_and_close_to_the_best_of_all():
    every = [at_mcs(mcs) for mcs in range(28)]
    for snr, mcs in enumerate(best()["mcs"].values):
        for name in ("throughput", "block_errors", "bit_errors", "eb_n0_db"):
            assert best()[name][snr] == every[mcs][name][snr]
    highest = np.max([result.throughput for result in every], 0)
    assert (best().throughput >= highest - 2 * best().throughput_stderr).all()
    assert (np.diff(best()["mcs"]) > 0).all()


def test_throughput_stays_below_the_soft_bits_and_those_below_the_se():
    options = {key: CODED[key] for key in ("pulse", "snr_db", "draws", "nu_max")}
    se = oj.simulate(oj.OFDMA(2), CODED_GRID, estimator="plain", **options).sum_se
    assert (best().throughput < best().bicm_se).all() and (best().bicm_se < se).all()


def test_the_choice_sees_other_channels_and_other_noise_than_the_score(monkeypatch):
    seen, averaged = [], loop.average

    def noting(measure, *arguments, **options):
        seen.append(set())
        return averaged(measure, *arguments, **options)

    def spy(coded, batch, drawn, *rest, detect=frames.CodedFrames.detect):
        if not isinstance(batch, Lookahead):  # whose paths are zeros
            seen[-1] |= {*drawn.number.tolist(), *np.ravel(drawn.paths.gain).tolist()}
        return detect(coded, batch, drawn, *rest)

    monkeypatch.setattr(frames.CodedFrames, "detect", spy)
    for stage in (adaptation, counting):
        monkeypatch.setattr(stage, "average", noting)
    coded_errors(mcs="best")
    *training, scored = seen
    assert scored and len(training) == 2 and all(own and not own & scored for own in training)


def test_of_own_paths_the_choice_takes_those_that_are_not_scored():
    paths = oj.draw_paths(2, 64, nu_max=600)
    weak_first = paths._replace(gain=paths.gain * np.repeat([0.01, 100], 32)[:, None, None])
    result = coded_errors(mcs="best", paths=weak_first, draws=32, nu_max=None)
    assert (result["mcs"] > 20).all() and result.bler[0] == 1


def test_soft_bits_are_made_honest_where_the_detector_is_not():
    def one_tap(claimed):
        def detector(y, H, _):
            power = (abs(H) ** 2).sum(0)
            return H.conj().T @ y / power, claimed / power

        return detector

    honest = at_mcs(4)
    boastful = coded_errors(mcs=4, detector=one_tap(1 / 64))
    assert honest.llr_scale[0] == 1 and boastful.llr_scale[0] == 1 / 64
    assert boastful.block_errors[0] == honest.block_errors[0] > 0
    assert boastful.bicm_se[0] < 0.8 * honest.bicm_se[0]


def test_an_own_detector_is_known_by_what_it_does_to_every_modulation():
    def digest(factor):
        def detector(y, H, points):
            return H.conj().T @ y, factor if len(points) == 64 else 1.0

        job = ErrorsJob.of(oj.OFDMA(2), CODED_GRID, detector=detector, mcs="best")
        return job.settings()["detector_sha256"]

    assert digest(1.0) == digest(1.0) != digest(2.0)


UNEQUAL = oj.Custom(np.repeat([[0] * 5 + [1] * 7], 8, 0), "dd")


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        (oj.CPOTFS(1), {"solver": "fast", "detector": "oamp", "grid": oj.Grid(36, 3)}),
        (UNEQUAL, {"detector": "ep"}),
    ],
    ids=["fast", "unequal users"],
)
def test_other_receivers_decode_where_their_soft_bits_allow_it(scheme, options):
    result = coded_errors(scheme, mcs=4, pulse="rect", snr_db=[-15, 3, 25], draws=32, **options)
    assert (result.user_bler[0] > 0.9).all() and (result.user_bler[-1] == 0).all()
    assert (result.throughput <= result.bicm_se).all() and (result.throughput[1] > 0).all()
    symbols = [40, 56] if scheme is UNEQUAL else [108]
    sizes = [oj.TransportBlock(count, "qpsk", 308 / 1024).size for count in symbols]
    assert result.block_bits[0].values.tolist() == sizes


def test_a_receiver_is_shared_only_by_modulations_that_it_cannot_tell_apart():
    def receivers_of(**options):
        """Each receiver asks for as much memory as the one of a fixed MCS."""
        best, one = (
            least_demand(ErrorsJob.of(oj.OFDMA(2), CODED_GRID, mcs=mcs, **options)).fixed_bytes
            for mcs in ("best", 4)
        )
        return round(best / one, 6)

    assert receivers_of() == receivers_of(detector="one_tap", solver="fast") == 1
    assert receivers_of(solver="fast") == receivers_of(detector="oamp") == 3


def test_taps_give_what_the_bands_give(monkeypatch):
    by_taps = coded_errors(antennas=2, power_db=[0, -4])
    monkeypatch.setattr(plans, "leaks", lambda _: True)
    by_bands = coded_errors(antennas=2, power_db=[0, -4])
    assert by_taps.user_ber.equals(by_bands.user_ber) and by_taps.ber[0] > 0
    np.testing.assert_allclose(by_taps.bicm_se, by_bands.bicm_se, rtol=1e-10)


def test_the_gpu_path_gives_the_cpus_counts(monkeypatch):
    usual = at_mcs(4)
    monkeypatch.setattr(kernels, "takes_batches", lambda _: True)
    monkeypatch.setattr(runner, "MOST_GPU_BATCH", 16)
    assert coded_errors(mcs=4).user_bler.equals(usual.user_bler)


@pytest.mark.parametrize("coding", [{}, {"mcs": 12}], ids=["uncoded", "coded"])
def test_a_peak_limit_lowers_each_users_power_by_its_papr(coding):
    limited = coded_errors(power_limit="peak", **coding)
    modulation = "16qam" if coding else "qpsk"
    papr = oj.papr(oj.OFDMA(2), CODED_GRID, modulation=modulation, draws=2000).papr_db
    np.testing.assert_allclose(limited.backoff_db[0], papr, atol=0.15)
    lowered = coded_errors(power_db=-limited.backoff_db[0].values, **coding)
    assert limited.drop_vars("backoff_db").equals(lowered)
    again = coded_errors(
        power_limit="peak", snr_db=None, eb_n0_db=limited.eb_n0_db.values, **coding
    )
    np.testing.assert_allclose(again.snr_db, limited.snr_db, atol=1e-9)


def test_the_best_guard_is_that_of_the_highest_throughput():
    options = {"mcs": 13, "detector": "lmmse", "pulse": "rect", "nu_max": 4000, "draws": 32}
    options |= {"snr_db": [5, 20, 40], "grid": oj.Grid(16, 6)}
    chosen = coded_errors(oj.DopplerGuard(2), **options)
    assert chosen.G[-1] > 0
    fixed = coded_errors(oj.DopplerGuard(2, int(chosen.G[-1])), **options)
    unguarded = coded_errors(oj.DopplerGuard(2, 0), **options)
    assert chosen.throughput[-1] == fixed.throughput[-1] > unguarded.throughput[-1]


def test_a_target_counts_frames_with_a_wrong_block():
    result = coded_errors(mcs=4, target_errors=10)
    assert result.frames[0] < result.frames[-1] == CODED["draws"] and not result.target_met
    assert result.block_errors[0] >= result.frame_errors[0] >= 10


@pytest.mark.parametrize("puts", [1, 2, 3])
def test_every_stage_goes_on_from_its_checkpoint(failing_after, tmp_path, puts):
    expected = best()
    calls = failing_after(puts)
    with pytest.raises(SystemExit):
        coded_errors(mcs="best", checkpoint_dir=tmp_path)
    assert coded_errors(mcs="best", checkpoint_dir=tmp_path).equals(expected)
    assert len(calls) == 5  # the calibration, and two batches each of the trials and the score


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mcs": 29}, "mcs=29: mcs_table=1 ends at 28"),
        ({"mcs": 28, "mcs_table": 2}, "mcs=28: mcs_table=2 ends at 27"),
        ({"mcs": -1}, "mcs=-1: give an index"),
        ({"mcs": "fastest"}, "mcs=fastest: give an index"),
        ({"mcs": 3, "mcs_table": 4}, "mcs_table=4: it is not simulated. Give 1; 2"),
        ({"mcs_table": 2}, "mcs_table=2: it needs mcs"),
        ({"mcs": 3, "modulation": "qpsk"}, "mcs=3: .*Give it or modulation"),
        ({"mcs": "best", "code_rate": 0.5}, "mcs=best: .*Give it or code_rate"),
        ({"code_rate": 1}, "code_rate=1: give a rate between 0 and 1"),
        ({"code_rate": 0.95}, "code_rate=0.95: .*no room for parity"),
        ({"mcs": 0, "grid": oj.Grid(10, 4)}, "mcs=0: 20 data symbols .*no room for parity"),
        ({"mcs": "best", "grid": oj.Grid(4, 2)}, "mcs=best: 4 data symbols .*no room"),
        ({"mcs": "best", "snr_db": None, "eb_n0_db": 3}, "eb_n0_db=3: .*Give mcs a number"),
    ],
)
def test_a_code_that_cannot_be_sent_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        coded_errors(**options)


def test_the_command_writes_the_blocks_and_where_they_cross_a_tenth(cli, tmp_path):
    assert "Give it or modulation" in cli("task=errors", "mcs=4", "modulation=qpsk", status=2)
    printed = cli("task=errors", "scheme=ofdma", "mcs=4", *CODED_KEYS, "hydra.run.dir=out")
    result, rows = oj.load(tmp_path / "out"), read_rows(tmp_path / "out/result.csv")
    assert result.equals(at_mcs(4))
    assert [float(row["throughput"]) for row in rows] == result.throughput.values.tolist()
    assert rows[-1]["is_bound"] == "1" and f"< {float(result.bler_upper[-1]):.1e}" in printed
    assert all((tmp_path / f"out/{name}.png").exists() for name in ("ber", "bler", "throughput"))
    assert "The BLER crosses 10% " in printed
    ax = oj.plot_error_rates(result, Figure().subplots(), y="bler")
    bounds = result.bler_upper.values[result.block_errors == 0]
    assert ax.containers[0].lines[0].get_ydata().tolist() == bounds.tolist()
    with pytest.raises(ValueError, match="y=bler.*mcs or code_rate"):
        oj.plot_error_rates(coded_errors(), y="bler")


@pytest.mark.parametrize(
    ("bler", "words"),
    [
        ([0, 0, 0], "does not cross"),
        ([0.9, 0.5, 0.2], "does not cross"),
        ([1, 0.5, 0.02], "at an SNR of 7.00 dB"),  # 0.1 is their geometric mean
        ([1, 0.6, 0], "between 5 and 9 dB"),
    ],
)
def test_a_crossing_is_interpolated_and_never_made_up_from_a_bound(bler, words):
    assert words in describe_crossing(xr.Dataset({"bler": ("snr_db", bler)}, {"snr_db": [0, 5, 9]}))


def test_a_curve_of_a_rate_is_told_from_those_of_an_mcs():
    results = [at_mcs(4), coded_errors(code_rate=0.3)]
    _, labels = oj.plot_error_rates(results, Figure().subplots()).get_legend_handles_labels()
    assert labels == ["OFDMA, MCS 4", "OFDMA, rate 0.3"]


def test_a_sweep_takes_fixed_and_best_mcss_and_resumes(cli, tmp_path, monkeypatch):
    line = ["-m", "task=errors", "scheme=ofdma", "mcs=4,best", *CODED_KEYS, "hydra.sweep.dir=out"]
    render_only(monkeypatch, "pdf")
    cli(*line)
    assert (tmp_path / "out/throughput.pdf").stat().st_size
    render_only(monkeypatch)
    assert "2 reused" in cli(*line)
    point = oj.load(tmp_path / "out").sel(mcs="best")
    np.testing.assert_array_equal(point.throughput, best().throughput)
    np.testing.assert_array_equal(point.mcs_used, best()["mcs"])
