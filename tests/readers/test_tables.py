"""Tables as people save and paste them: the right value, or a message that names the place."""

import io
from functools import partial

import numpy as np
import pandas as pd
import pytest
from support import DATA, SMALL_KEYS, small_run

import otfsjax as oj

pytestmark = pytest.mark.quick

INPUTS = DATA / "inputs"
plain_run = partial(small_run, estimator="plain")  # which compiles soonest


@pytest.fixture
def read(tmp_path):
    def reading(content, **options):
        if "\n" not in content:
            return oj.read_profile(INPUTS / content, **options)
        (tmp_path / "table.csv").write_text(content, "utf-8")
        return oj.read_profile(tmp_path / "table.csv", **options)

    return reading


def saved_by_numpy(rows, **options):
    np.savetxt(stream := io.StringIO(), rows, **options)
    return stream.getvalue()


ROWS = [[0, 0], [40, -2.5], [160, -7.5]]
USUAL = ([0, 40, 160], [0, -2.5, -7.5])
READ = {
    "scaled_unit.csv": ([0, 400, 1600], [0, -2.5, -7.5]),
    "power_loss_column.csv": ([0, 420, 5300], [0, -4, -18]),
    "matlab_gain_header.csv": USUAL,
    "space_separated.txt": USUAL,
    "markdown_table.md": ([0, 35, 140], [0, -4, -9]),
    "units_row.csv": ([0, 250, 1900], [0, -3.5, -8]),
    "Delay [10^-8 s],Attenuation [dB]\n0,0\n4,2.5\n16,7.5": USUAL,
    "Delay (×10⁻⁸ s),PathLoss_dB\n0,0\n4,2.5\n16,7.5": USUAL,
    "delay_10ns,Path loss (dB),power_dbm\n0,0,-70\n4,2.5,-72.5\n16,7.5,-77.5": USUAL,
    "Delay,Power\n0,0 dB\n40 ns,-2.5dB\n0.16 µs,-7.5 dB": USUAL,
    "```csv\ndelay_ns,power_db\n0,0\n40,-2.5\n160,-7.5\n```": USUAL,
    "Delay (ns) Power (dB)\n0 0\n40 -2.5\n160 -7.5": USUAL,
    "Tap  Excess delay  Mean power\n     [ns]          [dB]\n".replace("     [", "-    [", 1)
    + "---  ---  ---\n1  0  0\n2  40  -2.5\n3  160  -7.5": USUAL,
    "Delay (ns) & Power (dB) \\\\ \\hline\n0 & 0 \\\\\n40 & -2.5 \\\\\n160 & -7.5 \\\\": USUAL,
    "Tap,1,2,3\nDelay (ns),0,40,160\nPower (dB),0,-2.5,-7.5": USUAL,
    "Tap,delay_ns,power_db\n#1,0,0\n#2,40,-2.5\n#3,160,-7.5\nNote: measured indoors": USUAL,
    "delay_ns,amplitude_linear\n0,1\n40,0.1\n90,0": ([0, 40], [0, -20]),
    "delay_ns,power_db,type\n0,0,NLOS\n40,-2.5,NLOS\n160,-7.5,NLOS\n900,-inf,NLOS": USUAL,
    saved_by_numpy(ROWS, header="delay_ns power_db"): USUAL,
    saved_by_numpy(ROWS, header="delay_ns,power_db"): USUAL,
    saved_by_numpy(ROWS, header="delay_ns,power_db", delimiter=","): USUAL,
    pd.DataFrame(ROWS, columns=["delay_ns", "power_db"]).to_csv(): USUAL,
}


@pytest.mark.parametrize("content", READ, ids=range(len(READ)))
def test_read(read, content):
    profile, (delays_ns, powers_db) = read(content), READ[content]
    np.testing.assert_allclose(np.array(profile.delays) * 1e9, delays_ns)
    assert list(profile.powers_db) == powers_db and profile.specular_row is None


@pytest.mark.parametrize(
    "content",
    [
        "los_row.tsv",
        "delay_ns,power_db,is_los\n0,-12.8,0\n0,-0.3,1\n45,-19.1,0\n210,-22.4,0",
        "delay_ns,power_db,LoS\n0,-12.8,FALSE\n0,-0.3,TRUE\n45,-19.1,\n210,-22.4,",
        "tap,delay_ns,power_db\n1 (specular),0,-0.3\n1,0,-12.8\n2,45,-19.1\n3,210,-22.4",
    ],
    ids=range(4),
)
def test_a_line_of_sight_does_not_fade(read, content):
    powers = [-0.3, -12.8, -19.1, -22.4]
    assert read(content) == oj.Profile([0, 0, 45e-9, 210e-9], powers, specular_row=0, name="file")


@pytest.mark.parametrize(
    "content",
    ["k_factor_column.csv", f"delay_ns,power_db,K (linear)\n0,0,{10**1.3}\n40,-12,0\n160,-17,0"],
    ids=range(2),
)
def test_a_k_factor_splits_its_tap(read, content):
    profile = read(content)
    direct, scattered, *rest = profile.powers_db
    assert profile.specular_row == 0 and profile.delays[:2] == (0, 0) and rest == [-12, -17]
    assert direct - scattered == pytest.approx(13)
    assert 10 ** (direct / 10) + 10 ** (scattered / 10) == pytest.approx(1)


REFUSED = {
    "total_row.csv": "row 5, column 1: 'Total' marks a row that is no path",
    "two_receivers.csv": "'rx_id' separates 2 links",
    "normalized_delay.tsv": "need channel.delay_spread",
    "tap,delay_ns,power_db\n1,0,0\n2,9,-3\nRMS,4,-1": "row 4.*no path",
    "tap,delay_ns,power_db\n1,0,0\n2,9,-3\nSumme,9,-3": "row 4.*no path's number",
    "tap,delay_ns,power_db\n1,5,0\n2,9,-3\n,14,-3": "row 4.*sum of the others",
    "tap,delay_ns,power_db\n1,0,0\n2,9,-3\n1,4,-1\n2,7,-2": "'tap' repeats",
    "Ort,delay_ns,power_db\na,0,0\na,9,-3\nb,4,-1\nb,7,-2": "'Ort' separates 2 links",
    "Delay (ns x100),power_db\n0,0": "'x' in 'Delay",
    "Delay (1/100 ns),power_db\n0,0": "'1' in 'Delay",
    "Delay (32.55 ns),power_db\n0,0": "'32.55' in 'Delay",
    "delay_ns,Power (0.1 dB)\n0,0": "'0.1' in 'Power",
    "Round-trip delay (ns),power_db\n0,0": "'round' in",
    "delay_ns,Power (dBm/Hz)\n0,0": "'hz' in",
    "delay_ns,loss_db\n0,0\n9,-3": "row 3, column 2: a loss is negative",
    "delay_ns,gain_linear\n0,1": "of power or of amplitude",
    "delay_ns,power_db\n0,0\n2 us,-3": "row 3, column 1: '2 us' is not in the header's unit",
    "delay_ns,power_db\n0,0\n10³,-3": "row 3, column 1: '10.3' is not a number",
    "delay,power_db\n5 ns,0\n9,-3": "row 3, column 1: the delay column",
    "0,0\ndelay_ns,power_db\n9,-3": "row 1.*above the header",
    "delay_ns power_db\n0 0\n1 900 -3": "row 3.*commas or tabs",
    "delay_ns,power_db,fading\n0,0,Rician\n9,-3,Rayleigh": "row 2.*needs a K-factor",
    "delay_ns,power_db,K\n0,0,13\n9,-3,": "K-factor column, 'K', has no unit",
    "delay_ns,power_db,los\n0,0,1\n9,-3,1": "row 3.*second line of sight",
    "Delay (ns),0,40\nPower (dB),0,x": "row 2, column 3: 'x' is not a number",
}


@pytest.mark.parametrize("content", REFUSED, ids=range(len(REFUSED)))
def test_refused(read, content):
    with pytest.raises(ValueError, match=REFUSED[content]):
        read(content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Fitted delay (ns),power_db\n0,0", "without 'fitted'"),
        ("delay_ns,power_db,doppler_hz\n0,0,70", "'doppler_hz' is not used"),
        ("delay_ns,power_db,weight\n0,0,1\n9,-3,2", "'weight' is not used"),
        ("delay_ns,power_db\n0,0\nNOTE: the first tap is Ricean with K = 13 dB", "row 3.*not read"),
    ],
    ids=range(4),
)
def test_nothing_that_could_matter_is_dropped_in_silence(read, content, words):
    with pytest.warns(UserWarning, match=words):
        assert read(content).delays[0] == 0


def test_normalised_delays_take_the_delay_spread(read):
    expected = oj.Profile([0, 45e-9, 210e-9], [-3, 0, -8])
    result = plain_run(channel=INPUTS / "normalized_delay.tsv", delay_spread=1e-7)
    np.testing.assert_allclose(result.sum_se, plain_run(channel=expected).sum_se)
    with pytest.raises(ValueError, match="unit of their own"):
        read("space_separated.txt", delay_spread=1e-7)


def test_time_of_flight_is_kept_and_said():
    with pytest.warns(UserWarning, match="after 30.1 us.*subtract"):
        result = plain_run(channel=INPUTS / "absolute_delays.csv")
    assert result.profile_delay[0] == 30120e-9


GAPPED = np.array([[0, 0, 1, 1, np.nan, 2]] * 4)


@pytest.mark.parametrize(
    "content",
    [
        (INPUTS / "nan_map.csv").read_text(),
        saved_by_numpy(GAPPED),
        saved_by_numpy(GAPPED, header="my map, by hand", fmt="%4.0f"),
        pd.DataFrame(GAPPED).to_csv(),
        pd.DataFrame(GAPPED).to_csv(index=False),
        "| 0 | 0 | 1 | 1 | - | 2 |\n|---|---|---|---|---|---|\n" + "|0|0|1|1||2|\n" * 3,
    ],
    ids=range(6),
)
def test_a_map_with_unused_cells(tmp_path, content):
    (tmp_path / "map.csv").write_text(content)
    expected = oj.Custom([[0, 0, 1, 1, -1, 2]] * 4, "tf")
    assert oj.Custom.from_csv(tmp_path / "map.csv", "tf", oj.Grid(6, 4)) == expected
    assert oj.Custom(GAPPED, "tf") == oj.Custom(np.ma.masked_invalid(GAPPED), "tf") == expected


def test_the_summary_says_what_was_understood(cli, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())
    files = [f"scheme.file={INPUTS}/zero_is_guard_map.csv", f"channel.file={INPUTS}/los_row.tsv"]
    keys = ["scheme=custom", "scheme.domain=tf", "channel=file", *SMALL_KEYS[3:], "M=6", "N=4"]
    printed = cli(*keys, *files, "estimator=plain")
    assert "4 paths from 0 to 210 ns, RMS delay spread 16.57 ns" in printed
    assert "a line of sight at 0 ns with 93.0% of the power" in printed
    assert "user 0 (label 0) has 8 cells, user 1 (label 1) has 8 cells, user 2" in printed


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#NAME?", "#WERT!", "#NV", "#¡REF!", "######"])
def test_a_spreadsheets_error_is_no_comment(read, cell):
    with pytest.raises(ValueError, match="row 3, column 1"):
        read(f"delay_ns,power_db\n0,0\n{cell},-3\n90,-6\n")
