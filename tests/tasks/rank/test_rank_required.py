"""One payload for all, and the ranking by the required SNR."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtri
from support import CODED, CODED_GRID, CODED_PAIR, coded_errors, read_rows

import otfsjax as oj
from otfsjax import phy
from otfsjax._base.settings import without
from otfsjax._engine.crossing import Curve, find_crossing, paired_stderr
from otfsjax._tasks.rank.job import RankJob, labels

PLAIN, SHAPED = oj.DFTsOFDM(2), oj.DFTsOFDM(2, shaping=0.28, extension=0.3)
LINK = without(CODED, "snr_db") | {"payload_bits": 30, "power_limit": "amplifier", "draws": 60}
NAMES = ["ofdma", "dft_s_ofdm", "dft_s_ofdm(shaping=0.28,extension=0.3)"]


@pytest.fixture(scope="module")
def ranking():
    candidates = [
        "ofdma",
        PLAIN,
        SHAPED,
        oj.DFTsOFDM(2, extension=0.7),
        oj.DFTsOFDM(2, extension=0.9),
    ]
    return oj.rank(2, CODED_GRID, candidates=candidates, metric="required_snr", **LINK)


def test_each_candidate_has_the_required_snr_of_its_own_run(ranking):
    assert ranking.candidate.values.tolist() == NAMES
    alone = oj.error_rates(SHAPED, CODED_GRID, required_bler=0.1, **LINK)
    own = ranking.isel(candidate=2)
    for name in ("required_snr_db", "required_snr_db_stderr"):
        assert own[name] == alone[name]
    np.testing.assert_array_equal(own.backoff_db, alone.backoff_db[0])
    assert (ranking.block_bits == 30).all()
    np.testing.assert_allclose(ranking.code_rate, [30 / 96, 30 / 96, 30 / 64])

    required, backoff = ranking.required_snr_db.values, ranking.backoff_db.mean("user").values
    assert ranking["rank"].values.tolist() == (required.argsort().argsort() + 1).tolist()
    np.testing.assert_allclose(ranking.gap, required - required.min())
    assert (ranking.reference, ranking.gap.units) == ("dft_s_ofdm", "dB")
    np.testing.assert_allclose(ranking.net_gain_db, required[1] - required)
    np.testing.assert_allclose(ranking.power_gain_db, backoff[1] - backoff)
    np.testing.assert_allclose(ranking.power_gain_db - ranking.snr_loss_db, ranking.net_gain_db)
    unpaired = np.hypot(ranking.required_snr_db_stderr, ranking.required_snr_db_stderr[1])
    assert (ranking.net_gain_db_stderr < 0.8 * unpaired).all()
    assert (ranking.net_gain_db_stderr[[0, 2]] > 0).all()


def test_candidates_that_cannot_carry_the_payload_are_reported(ranking):
    skipped = json.loads(ranking.skipped)
    assert skipped["dft_s_ofdm(extension=0.7)"].startswith("payload_bits=30: a user's 16 data")
    assert skipped["dft_s_ofdm(extension=0.9)"].startswith("scheme.extension=0.9: it leaves no")


def test_it_is_saved_and_drawn(ranking, tmp_path):
    oj.save(ranking, tmp_path)
    xr.testing.assert_equal(oj.load(tmp_path), ranking)
    rows = read_rows(tmp_path / "ranking.csv")
    assert [row["candidate"] for row in rows] == ranking.sortby("rank").candidate.values.tolist()
    assert {row["binding_limit"] for row in rows} <= {"aclr", "evm", "saturation"}
    won, lost = np.reshape(oj.plot_ranking(ranking).patches, (2, 3))
    np.testing.assert_allclose([bar.get_width() for bar in won], ranking.power_gain_db)
    ends = [bar.get_x() + bar.get_width() for bar in lost]
    np.testing.assert_allclose(ends, ranking.net_gain_db, atol=1e-12)


def test_a_sweep_file_ranks_a_scheme_with_its_keys(ranking, cli, tmp_path):
    keys = LINK | {"task": "rank", "metric": "required_snr", "Q": 2, "M": 12, "N": 8}
    keys["candidates"] = ["dft_s_ofdm", {"scheme": "dft_s_ofdm", "shaping": 0.28, "extension": 0.3}]
    (tmp_path / "mine.yaml").write_text(json.dumps({"set": keys | {"seed": [0, 1]}}))
    printed = cli(f"+sweep={tmp_path / 'mine.yaml'}", f"hydra.sweep.dir={tmp_path}")
    assert "power won" in printed
    first = oj.load(tmp_path / "sweep.nc").sel(seed=0)
    for name in ("net_gain_db", "net_gain_db_stderr", "binding_limit"):
        np.testing.assert_array_equal(first[name], ranking[name][1:])
    assert (tmp_path / "ranking.png").exists()


def test_a_candidate_that_never_crosses_or_finds_no_back_off_leaves_the_others(ranking):
    def rank(**options):
        options = LINK | {"metric": "required_snr", "candidates": [CODED_PAIR, SHAPED]} | options
        return oj.rank(2, CODED_GRID, **options)

    between = float(ranking.required_snr_db[[0, 2]].mean())
    with pytest.warns(UserWarning, match="The ranking lacks .*: required.bler=0.1: the curve"):
        found = rank(snr_db=[-20, -10, between])
    assert found.sizes["candidate"] == len(json.loads(found.skipped)) == 1
    with pytest.raises(ValueError, match="No candidate crosses it"), pytest.warns(UserWarning):
        rank(snr_db=[-30, -25, -20])
    with pytest.warns(UserWarning, match="The ranking lacks ofdma: amplifier.backoff_db=-2.7: the"):
        assert rank(amplifier_backoff_db=-2.7).candidate.values.tolist() == NAMES[2:]


def test_a_candidate_that_is_too_good_for_the_given_snrs_still_wins(ranking):
    own = ranking.isel(candidate=[0, 2]).sortby("rank")
    between = float(own.required_snr_db.mean())
    with pytest.warns(UserWarning, match="meets the target at the lowest of them"):
        found = oj.rank(
            2,
            CODED_GRID,
            candidates=[CODED_PAIR, SHAPED],
            metric="required_snr",
            snr_db=[between, 15, 30],
            **LINK,
        )
    assert found.sortby("rank").candidate.values.tolist() == own.candidate.values.tolist()
    assert found.required_snr_db.min() == own.required_snr_db[0]


def test_unlike_messages_get_a_warning():
    link = LINK | {"payload_bits": None, "mcs": 7}
    with pytest.raises(UserWarning, match="carry from 64 to 96 bits a frame"):  # which stops it
        oj.rank(2, CODED_GRID, candidates=[PLAIN, SHAPED], metric="required_snr", **link)


@pytest.mark.quick
def test_candidates_of_one_scheme_are_named_by_what_differs():
    candidates = ["dft_s_ofdm", {"scheme": "dft_s_ofdm", "modulation": "pi2_bpsk"}, "ofdma"]
    job = RankJob.of(2, CODED_GRID, candidates=candidates, metric="required_snr", payload_bits=10)
    expected = ["dft_s_ofdm modulation=qpsk", "dft_s_ofdm modulation=pi2_bpsk", "ofdma"]
    assert labels(job.entered.candidates) == expected
    assert [each.bits for each in job.entered.candidates] == [2, 1, 2]


@pytest.mark.quick
@pytest.mark.parametrize("shared", [0, 0.95])
def test_the_paired_error_is_the_spread_of_the_gap_over_seeds(shared):
    """Each draw has a threshold in dB, of which two candidates share some of the variance."""
    rng, snr_db, gaps, stderrs = np.random.default_rng(0), np.arange(2, 9, 0.5), [], []
    for _ in range(300):
        thresholds = 4 * (
            shared**0.5 * rng.normal(size=400) + (1 - shared) ** 0.5 * rng.normal(size=(2, 400))
        )
        crossings, rates = [], []
        for own in thresholds:
            wrong = own > snr_db[:, None]
            curve = Curve(
                snr_db, wrong.mean(1), wrong.std(1, ddof=1) / 20, np.full(len(snr_db), 400)
            )
            crossings.append(find_crossing(curve, 0.1))
            rates.append([np.interp(crossings[-1].snr_db, snr_db, draw) for draw in wrong.T])
        gaps.append(crossings[0].snr_db - crossings[1].snr_db)
        stderrs.append(paired_stderr(*crossings, np.array(rates)))
    assert crossings[0].snr_db == pytest.approx(4 * ndtri(0.9), abs=1)
    assert np.mean(stderrs) == pytest.approx(np.std(gaps), rel=0.15)


def test_a_payload_of_the_standards_size_is_the_block_of_that_rate():
    by_rate = coded_errors(code_rate=0.5)
    by_size = coded_errors(payload_bits=int(by_rate.block_bits[0, 0]))
    xr.testing.assert_equal(by_size[["bler", "throughput"]], by_rate[["bler", "throughput"]])
    assert by_size.bler[0] > by_size.bler[2]


def test_a_payload_that_does_not_divide_among_the_code_blocks_is_carried_whole():
    link = phy.Link(
        oj.OFDM(), oj.Grid(600, 14), payload_bits=4001, pulse="ideal", detector="one_tap"
    )
    (block,) = link._recipe.blocks
    assert (link.bits, block.code_blocks, block.size) == (4001, 2, 4002)
    bits = np.random.default_rng(0).integers(2, size=(1, 4001))
    llrs = link.demap(link.transmit(bits), 0.5)
    np.testing.assert_array_equal(link.decode(llrs) < 0, bits)


@pytest.mark.quick
def test_a_candidate_may_bring_its_own_pilots():
    own = {"scheme": "cp_otfs", "pilot.layout": "superimposed", "pilot_energy": 0.1}
    options = {"metric": "required_snr", "payload_bits": 20, "csi": "pilot", "pilot_slots": 2}
    job = RankJob.of(2, CODED_GRID, candidates=[own, "ofdma"], **options)
    sent = [(each.pilots.pilot_layout, each.pilots.pilot_energy) for each in job.entered.candidates]
    assert sent == [("superimposed", 0.1), ("auto", 0.25)]
    settings = job.settings()
    assert (settings["pilot_layout"], settings["pilot_energy"]) == ("auto", 0.25)
    again = RankJob.of(2, CODED_GRID, candidates=json.loads(settings["field"]), **options)
    assert again.settings() == settings
    with pytest.raises(ValueError, match=r"pilot.slots=2: no candidate's pilots use it"):
        RankJob.of(2, CODED_GRID, candidates=[{"scheme": "ofdma", "pilot.slots": 3}], **options)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"payload_bits": None}, r"metric=required_snr: it needs a code"),
        ({"mcs": 3}, r"payload_bits=30: it sets the code rate"),
        ({"payload_bits": None, "mcs": "best"}, r"mcs=best sends another block"),
        ({"payload_bits": 96}, r"payload_bits=96: a user's 48 data symbols carry 96 bits"),
        ({"objective": "max_min"}, r"objective=max_min: metric=required_snr pools"),
        ({"target_stderr": 0.1}, r"target_stderr=0.1: metric=required_snr gives"),
        ({"metric": "throughput", "required_bler": 0.1}, r"use metric=required_snr"),
        ({"candidates": [{"scheme": "ofdma", "shaping": 0.2}]}, r"a key of ofdma=shaping"),
        ({"candidates": [{"shaping": 0.2}]}, r"candidates: scheme="),
        ({"candidates": [{"scheme": "ofdma", "pilot_slots": 2}]}, r"it needs csi=pilot"),
    ],
)
def test_what_the_metric_cannot_use_is_refused_by_name(options, message):
    given = {"metric": "required_snr", "payload_bits": 30, "candidates": ["ofdma"]} | options
    with pytest.raises(ValueError, match=message):
        oj.rank(2, CODED_GRID, **given)
