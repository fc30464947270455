"""Tables of paths as ray tracers write them: each is read rightly, or what is in doubt is named."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from support import PATH_FILES, advised, assert_same, sum_se

import otfsjax as oj

HEADER = "user,delay_ns,doppler_hz"


@pytest.fixture
def read(tmp_path):
    def written(content, **options):
        content = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "a.csv").write_text(content)
        return oj.read_paths(tmp_path / "a.csv", **options)

    return written


def sample(name):
    return pd.read_csv(PATH_FILES / name)


def rays(seed, paths=3, antennas=1, flight_ns=0):
    """Two draws of two users, each with a first path at ``flight_ns``."""
    rng, names = np.random.default_rng(seed), ["draw", "user", "number", "antenna"]
    table = pd.DataFrame(np.ndindex(2, 2, paths, antennas), columns=names)
    each_path = rng.uniform(10, 900, (2, 4 * paths)).repeat(antennas, 1)
    table["delay_ns"], table["doppler_hz"] = flight_ns + each_path[0] * table.number, each_path[1]
    table["real"], table["imag"] = rng.normal(size=(2, len(table)))
    return table.drop(columns="number")


def test_two_receivers_are_not_added(read):
    table = sample("two_receivers.csv")
    with pytest.raises(ValueError, match="'rx_name' separates links") as refusal:
        read(table)
    assert sum_se(read(table[table.rx_name == "north"]), 110) == 4.10
    assert read(table, columns=advised(refusal.value)).gain.shape == (2, 2, 1)
    assert read(table, columns={"rx_name": "antenna"}).gain.shape == (1, 2, 1, 2)
    assert sum_se(read(table, columns={2: "ignore"}), 110) == 5.92


TITLES = "label index scenario_name comment type id n aoa distance cluster los bounces foo".split()  # noqa: SIM905


@pytest.mark.parametrize("title", TITLES)
@pytest.mark.parametrize("values", [("north", "south"), (0, 1)], ids=["text", "numbers"])
def test_copies_are_refused_under_any_title(read, title, values):
    for table in (sample("two_receivers.csv").drop(columns="rx_name")[:2], rays(0, antennas=2)):
        both = pd.concat([table.assign(**{title: value}) for value in values])
        for rows in (both, both.sample(frac=1, random_state=0)):
            with pytest.raises(ValueError, match=f"'{title}' separates links.*channel.columns"):
                read(rows)


@pytest.mark.parametrize("title", TITLES)
@pytest.mark.parametrize(("paths", "flight_ns"), [(3, 0), (3, 70), (1, 70)])
def test_receivers_with_paths_of_their_own_are_named(read, title, paths, flight_ns):
    parts = [rays(i, paths, flight_ns=i * flight_ns).assign(**{title: i + 1}) for i in (0, 1)]
    with pytest.raises((ValueError, UserWarning), match=f"'{title}'.*channel.columns"):
        read(pd.concat(parts))


def test_paths_whose_numbers_start_anew_show_a_second_link(read):
    parts = [rays(i, 1, flight_ns=i).assign(label=f"run {i}", path=1) for i in (0, 1)]
    with pytest.raises(ValueError, match="'label' separates links"):
        read(pd.concat(parts).sort_values(["draw", "user"]))


def test_joined_tables_are_refused(read):
    parts = [rays(i, 1 + i, flight_ns=i).assign(label=name) for i, name in enumerate("ab")]
    with pytest.raises(ValueError, match="'label' separates links"):
        read(pd.concat(parts))


@pytest.mark.parametrize(
    ("title", "values"), [("condition", ("LOS", "NLOS")), ("distance_m", (50, 90)), ("rx", "RS")]
)
def test_values_that_could_describe_paths_may_still_separate_links(read, title, values):
    parts = [rays(i, flight_ns=i).assign(**{title: value}) for i, value in enumerate(values)]
    with pytest.raises((ValueError, UserWarning), match=f"'{title}'"):
        read(pd.concat(parts).sort_values(["draw", "user", "delay_ns"]))


@pytest.mark.filterwarnings("ignore:.*is not used")
@pytest.mark.parametrize(
    ("title", "rows"),
    [
        ("ray_label", ["0,0,5,LOS", "0,50,7,NLOS", "0,90,7,NLOS"]),
        ("antenna_name", ["0,0,5,dipole", "1,0,7,patch"]),
        ("comment", ["0,0,5,ground", "0,0,7,", "0,90,7,"]),
        ("label", ["0,0,5,near", "0,9,5,near", "0,70,5,far", "0,80,5,far"]),
        ("aoa_deg", ["0,0,0,30", "0,0,0,-30"]),
    ],
)
def test_remarks_that_release_2_read_past_are_still_read_past(read, title, rows):
    table = pd.DataFrame([row.split(",") for row in rows], columns=[*HEADER.split(","), title])
    table = table.assign(real=1, imag=0)
    assert_same(read(table), read(table, columns={title: "ignore"}))


def test_a_table_that_was_joined_to_itself(read):
    with pytest.warns(UserWarning, match="every row is listed twice"):
        read(pd.concat([rays(0)] * 2))


@pytest.mark.parametrize("antennas", [1, 2])
def test_what_describes_a_path_passes_in_silence(read, antennas):
    table = rays(0, antennas=antennas)
    number, gain = table.index // antennas % 3, table.real + 1j * table.imag
    beside = {
        "LineOfSight": number == 0,
        "NumInteractions": number,
        "type": np.array(["LOS", "reflected", "reflected"])[number],
        "cluster": number // 2,
        "index": number,
        "aoa_deg": table.doppler_hz / 5,
        "": table.index,
        "user_name": np.array(["car", "van"])[table.user],
        "carrier_hz": 4e9,
        "power_db": (20 * np.log10(abs(gain))).round(1),
        "phase_deg": np.angle(gain, True).round(),
    }
    assert_same(read(table.assign(**beside)), read(table))


@pytest.mark.parametrize(
    "beside",
    [
        {"antenna_gain_db": 8},
        {"antenna_gain": [1, 2, 3] * 4},
        {"path_gain": 1e-9},
        {"path_loss_db": [90] * 6 + [100] * 6},
        {"tx_power_dbm": 23},
        {"phase_deg": range(12)},
        {"freq_offset": 100},
        {"shadowing": 8},
        {"weight": np.linspace(0, 1, 12)},
        {"cell": [1, 1, 1, 2, 2, 2] * 2},
    ],
    ids=lambda beside: next(iter(beside)),
)
def test_what_could_change_the_gains_is_named(read, beside):
    table = rays(0).assign(**beside)
    with pytest.warns(UserWarning, match=f"'{next(iter(beside))}' is not used") as caught:
        assert_same(read(table), read(rays(0)))
    read(table, columns=advised(caught[0].message))


def test_a_flag_and_a_rays_number_in_its_cluster_are_read():
    sight = oj.read_paths(PATH_FILES / "line_of_sight.csv")
    np.testing.assert_allclose(-20 * np.log10(sight.gain), [[[90, 96], [91, 99]]])
    assert oj.read_paths(PATH_FILES / "cluster_ray.csv").gain.tolist() == [[[1, 0.5j], [1, 0]]]


def test_a_received_power_is_set_against_what_was_sent():
    paths, budget = PATH_FILES / "received_dbm.csv", {"tx_power_dbm": 23, "noise_figure_db": 7}
    assert sum_se(paths, None, **budget) == 3.36


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("rx_power_dbw,tx_power_dbm", "-137,23"),
        ("tx power (W),Received power (mW)", "0.2,2e-11"),
        ("power,tx_power", "-137 dBW,23 dBm"),
        ("rx_power_dbm,path_loss_db", "-107,130"),
        ("path_loss_db,rx_power_dbm,tx_power_dbm", "130,-107,23"),
        ("power (%)", "1e-11"),
        ("amplitude (%)", "3.16227766e-5"),
    ],
)
def test_every_form_of_a_power_gives_one_gain(read, titles, cells):
    gain = read(f"{HEADER},phase_deg,{titles}\n0,0,0,0,{cells}").gain
    np.testing.assert_allclose(gain, 10**-6.5, rtol=1e-8)


@pytest.mark.parametrize(("unit", "gain"), [("dbm", 10), ("dbw", 10), ("mw", 20**0.5)])
def test_a_received_power_alone_asks_what_was_sent(read, unit, gain):
    content = f"{HEADER},phase_deg,power_{unit}\n0,0,0,0,20"
    with pytest.raises(ValueError, match="What was sent") as refusal:
        read(content)
    assert read(content, columns=advised(refusal.value)).gain == pytest.approx(gain)


@pytest.mark.parametrize(("order", "gain"), [(1, 1), (-1, 1e-5)])
def test_a_gain_and_a_loss_that_differ_in_level_are_named(read, order, gain):
    titles, cells = (",".join(pair[::order]) for pair in (["power_db", "loss_db"], ["0", "100"]))
    with pytest.warns(UserWarning, match="makes the gains .100 dB of those in"):
        assert read(f"{HEADER},phase_deg,{titles}\n0,0,0,0,{cells}").gain == pytest.approx(gain)


def test_a_links_loss_may_apply_on_top_of_its_paths_powers(read):
    content = f"{HEADER},phase_deg,power_db,loss_db\n0,0,0,0,0,100\n0,9,0,0,-20,100"
    with pytest.raises(ValueError, match="disagrees.*extra_loss_db"):
        read(content)
    np.testing.assert_allclose(read(content, columns={6: "extra_loss_db"}).gain, [[[1e-5, 1e-6]]])


@pytest.mark.parametrize("title", ["delay", "doppler", "amplitude", "phase"])
def test_advice_guesses_no_unit(read, title):
    titles = "user,delay_ns,doppler_hz,amplitude_linear,phase_rad"
    content = re.sub(f"{title}_[a-z]+", title, titles) + "\n0,1,1,1,1"
    with pytest.raises(ValueError, match="no unit") as refusal:
        read(content)
    assert advised(refusal.value) == {title: f"{title}_UNIT"}


def test_padding_with_zero_db_is_named(read):
    with pytest.warns(UserWarning, match="row 3.*0 dB, far above every other"):
        read(f"{HEADER},power_db,phase_deg\n0,0,5,-80,10\n0,0,0,0,0")
    arrays = {
        "power_db": [[-80, 0]],
        "phase_deg": [[10, 0]],
        "delay": [[0, 0]],
        "doppler": [[5, 0]],
    }
    with pytest.warns(UserWarning, match="0 dB, far above every other"):
        oj.read_paths(arrays)


def test_a_blocked_draw_needs_only_its_own_label(read):
    assert read(f"draw,{HEADER},real,imag\n0,0,0,0,1,0\n1,,,,,").gain.tolist() == [[[1]], [[0]]]


def test_a_profiles_cells_may_differ_in_unit(tmp_path):
    for cells in (("1 W", "100 mW"), ("0 dBW", "20 dBm")):
        (tmp_path / "a.csv").write_text("delay_ns,power\n0,{}\n50,{}".format(*cells))
        assert oj.read_profile(tmp_path / "a.csv").powers_db == (0, -10)


def test_a_profile_warns_of_links_under_an_idle_title(tmp_path):
    (tmp_path / "a.csv").write_text("label,delay_ns,power_db\na,0,0\na,50,-3\nb,0,0\nb,90,-5")
    with pytest.warns(UserWarning, match="'label' seems to separate 2 links"):
        oj.read_profile(tmp_path / "a.csv")


@pytest.mark.parametrize("rest", ["0,0,0,0", ",,,", "NaN,NaN,NaN,NaN", "-1,0,0,0"])
def test_a_blocked_draw_is_missed_aloud_and_can_be_kept(read, rest):
    content = (PATH_FILES / "blocked_draws.csv").read_text()
    with pytest.warns(UserWarning, match="draw 1 has no row.*one row that is blank") as caught:
        assert sum_se(read(content), 10) == 4.10
    assert len(read(content, columns=advised(caught[0].message)).gain) == 2
    assert sum_se(read(f"{content}1,0,{rest}\n2,1,{rest}\n"), 10) == 2.05


@pytest.mark.parametrize(
    ("kind", "labels", "gap"),
    [
        ("user", (0, 2), "1"),
        ("user", (2, 3), "1"),
        ("user", ("ue1", "ue3"), "ue2"),
        ("antenna", (1, 3), "2"),
    ],
)
def test_any_gap_in_the_labels_is_named(read, kind, labels, gap):
    table = rays(0, antennas=2)
    with pytest.warns(UserWarning, match=f"{kind} {gap} has no row"):
        read(table.assign(**{kind: np.array(labels)[table[kind]]}))


@pytest.mark.parametrize("first", ["0", "ue0"])
@pytest.mark.parametrize(
    "row", ["end of file,,,,", "NaN,0,0,1,0", "#DIV/0!,0,0,1,0", "inf,0,0,1,0"]
)
def test_a_stray_cell_becomes_no_user_in_silence(read, first, row):
    with pytest.raises((UserWarning, ValueError), match=f"row 3, column 1: '{row.split(',')[0]}'"):
        read(f"{HEADER},real,imag\n{first},0,0,1,0\n{row}")


def test_matlabs_phase_is_a_lag(read):
    table = sample("matlab_phase.csv")
    assert sum_se(paths := read(table), 110) == 4.82
    bare = table.rename(columns=lambda title: re.sub("_(s|dB|rad)$", "", title))
    for spelt in (bare, table.rename(columns=str.upper)):
        assert_same(read(spelt), paths)
    assert sum_se(read(table, columns={"PhaseShift_rad": "phase_rad"}), 110) == 3.64
    table.columns = [*HEADER.replace("ns", "s").split(","), "loss_db", "phase_shift_rad"]
    with pytest.warns(UserWarning, match=r"exp\(\+j phase\).*MATLAB") as caught:
        assert_same(read(table), paths._replace(gain=paths.gain.conj()), rtol=1e-7)
    assert_same(read(table, columns=advised(caught[0].message)), paths)


@pytest.mark.parametrize(
    ("titles", "path", "padding"),
    [
        (
            "real,imag",
            "1,0",
            ["0,-1,0,0,0", "0,nan,0,nan,nan", "NaN,NaN,NaN,NaN,NaN", "-1,-1,,0,0"],
        ),
        (
            "power_db,phase_deg",
            "0,0",
            ["0,-1,0,-999,0", "0,-1,0,-inf,0", "0,,0,,", "0,5,nan,-Inf,nan"],
        ),
        ("path_loss_db,phase_deg", "0,0", ["0,NaN,0,NaN,NaN", "0,0,0,Inf,0"]),
        ("gain", "1+0j", ["0,-1,0,0j", "0,nan,0,(nan+nanj)"]),
        ("real,imag,valid", "1,0,True", ["0,0,0,1,0,False", "0,-1,nan,7,7,0"]),
    ],
)
def test_padded_rows_are_absent(read, titles, path, padding):
    found = read("\n".join([f"{HEADER},{titles}", *padding, f"0,0,30,{path}", *padding]))
    assert [field.tolist() for field in found] == [[[[1]]], [[[0]]], [[[30]]]]


@pytest.mark.parametrize("row", ["0,-1,0,1,0", "0,5,0,nan,nan", "0,5,nan,1,0", "0,nan,0,1,0"])
def test_what_is_no_padding_stays_an_error(read, row):
    with pytest.raises(ValueError, match="row 3"):
        read(f"{HEADER},real,imag\n0,0,30,1,0\n{row}")


@pytest.mark.parametrize(
    ("name", "gains"),
    [
        ("padded_rows", [[1, 0], [1, 0.5j]]),
        ("a_real", [[1], [1j]]),
        ("complex_cell", [[0.6 + 0.8j], [-1j]]),
    ],
)
def test_other_spellings_of_the_gains(name, gains):
    assert oj.read_paths(PATH_FILES / f"{name}.csv").gain.tolist() == [gains]


@pytest.mark.parametrize("cell", ["(0.6-0.8j)", "0.6 - 0.8i", "6e-1-8e-1I", "0.6+-0.8i"])
def test_a_complex_cell(read, cell):
    assert read(f"{HEADER},h\n0,0,0,{cell}\n1,0,0,1").gain.tolist() == [[[0.6 - 0.8j], [1]]]


def test_every_column_may_be_given_its_meaning(read):
    table = rays(0).assign(scene=[0] * 6 + [1] * 6, draw=0)
    titles = ["Lauf", "Tx #", "Élément", "t", "Δf (1/s)", "I", "Q", "scene"]
    meanings = ["draw", "user", "antenna", "delay_ns", "doppler_hz", "real", "imag", "draw"]
    for keys in (titles, range(1, 9)):
        found = read(table.set_axis(titles, axis=1), columns=dict(zip(keys, meanings, strict=True)))
        assert_same(found, read(rays(0)))


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"rx_nam": "draw"}, "no 'rx_nam'. Did you mean rx_name"),
        ({"rx_name": "receiver"}, "'rx_name' is not read as that. Give ignore, draw"),
        ({"rx_name": "draw", 2: "ignore"}, "does not name one column of its own"),
        ({"rx_name": None}, "give each title its meaning"),
        (["rx_name"], "give each title its meaning"),
    ],
)
def test_a_meaning_that_cannot_be_used_is_refused(columns, words):
    with pytest.raises(ValueError, match=f"^channel.columns=.*{words}"):
        oj.read_paths(PATH_FILES / "two_receivers.csv", columns)


def test_advice_quotes_no_text_of_the_file(read):
    with pytest.warns(UserWarning) as caught:
        read(rays(0).assign(**{"x'; rm -r $é": range(12)}))
    assert advised(caught[0].message) == {"8": "ignore"}


def test_meanings_on_the_command_line_and_in_sweeps(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, **__: path.touch())
    shutil.copy(PATH_FILES / "two_receivers.csv", tmp_path / "a.csv")
    keys = ["scheme=ofdma", "M=12", "N=6", "snr_db=110", "channel=paths", "channel.file=a.csv"]
    advice = re.search("'(channel.columns=.*)'", cli(*keys, status=2))[1]
    cli(*keys, advice, "hydra.run.dir=out")
    assert json.loads(oj.load("out").channel_columns) == {"rx_name": "draw"}
    (tmp_path / "mine.yaml").write_text("points: [{channel.columns.rx_name: [draw, ignore]}]")
    cli(*keys, "+sweep=mine.yaml", "hydra.sweep.dir=both")
    assert oj.load("both").sum_se.values.round(2).tolist() == [[4.10], [5.92]]
    assert "2 reused" in cli("-m", *keys, f"{advice},{{rx_name:ignore}}", "hydra.sweep.dir=both")
    assert "use channel=paths" in cli(advice, status=2)
