import numpy as np
import pytest

import otfsjax as oj
from otfsjax._readers import text

pytestmark = pytest.mark.quick

PROFILE = oj.Profile([0, 110e-9, 1.6e-6], [0, -1.5, -10], name="file")
PLAIN = "delay_ns,power_db\n0,0\n110,-1.5\n1600,-10\n"
GERMAN = "Delay (µs);Power (dB)\n0;0\n0,11;-1,5\n1,6;-10\n"
OWNER = [[0, 0, 1], [-1, -1, -1], [2, -1, 1], [2, 0, -1]]
MAP = "3,3,7\n,,\n10,-1,7\n10,3,\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return tmp_path / "file.csv"

    return save


def resaved(content):
    codes = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    yield from (content.encode(code) for code in codes)
    yield from (content.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n"))
    yield from (content.replace("-", dash) for dash in "\u2212\u2013")
    yield from (content, content.upper(), content.rstrip(), "Delay, power; 2 users\n\n" + content)


@pytest.mark.parametrize(
    "content",
    [
        *resaved(PLAIN),
        *resaved(GERMAN),
        PLAIN.replace(",", "\t"),
        GERMAN.replace(";", "\t"),
        "sep=;\n" + GERMAN,
        "delay_s,power_db\n0,0\n1.1e-7,-1.5\n1.6E-6,-10\n",
        'tap,Power [dB],x,"Excess delay [us]"\n3,-10,"far, weak",1.6\n,,,\n1,0,,0\n2,-1.5,,.11\n',
        "DelayNs, PowerDb, delay_spread_ns\n0, 0, 5\n110, -1.5, 5\n1600, -10, 5\n",
        'delay_ns,power_db\n0,0\n110,"-1,5"\n1600,-10\n',
    ],
)
def test_a_profile_however_it_was_saved(saved, content):
    assert oj.read_profile(saved(content)) == PROFILE


@pytest.mark.parametrize("code", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("content", "owner"),
    [
        ("é", [[0]]),
        ("0 – –", [[0, -1, -1]]),
        ("° – ° µ\nµ ° – µ", [[0, -1, 0, 1], [1, 0, -1, 1]]),
        ("é,–\n" * 900, [[0, -1]] * 900),
    ],
    ids=range(4),
)
def test_the_encoding_of_a_file_that_is_no_prose(saved, content, owner, code):
    """Statistics of letters take such files for another encoding, or for no text at all."""
    assert oj.Custom.from_csv(saved(content.encode(code)), "tf").owner.tolist() == owner


@pytest.mark.parametrize(
    ("title", "code"),
    [("Профиль", "cp1251"), ("遅延、プロファイル", "cp932"), ("coding: cp037", "cp1252")],
)
def test_a_title_in_any_code_page_is_read_past(saved, title, code):
    assert oj.read_profile(saved(f"{title}\n{PLAIN}".encode(code))) == PROFILE


def test_linear_powers(saved):
    profile = oj.read_profile(saved("delay_ns,power_linear\n0,3\n50,0\n100,1\n"))
    assert profile.delays == (0, 1e-7)
    np.testing.assert_allclose(profile.powers, [0.75, 0.25])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("delay,power_db\n0,0\n", "row 1, column 1: the delay column, 'delay', has no unit"),
        ("delay_ns,Power\n0,0\n", "the power column, 'Power', has no unit"),
        ("0,0\n10,-3\n", "no header"),
        ("", "no header"),
        ("delay_ns,power_db\n", "0 paths"),
        ("title\n\n" + PLAIN + "5,abc\n", "row 7, column 2: 'abc' is not a number"),
        (PLAIN + "5,nan\n", "not a number"),
        (PLAIN + "5\n", "row 5, column 2: the cell is empty"),
        (PLAIN + "-5,0\n", "row 5, column 1: give a finite delay"),
        (PLAIN + "5,-1,5\n", "longer than the header"),
        ("delay_ns\tpower_db\n1,600\t-3\n", "decimals or thousands"),
        ("delay_ns;power_db\n1.600;-3,5\n", "decimals or thousands"),
        ("delay_ns,power_linear\n0,-3\n", "name it power_db"),
        ("delay_ns,power_db,power_linear\n0,-3,1\n", "disagrees"),
        ("delay_ns,power_db\n" + "1,1\n" * 10_001, "Give 1 to 10000"),
        (b"PK\x03\x04\x14\x00\x06 a spreadsheet", "not a text file"),
        (b"delay_ns,power_db\n0,0\0", "not a text file"),
        (b"0" * (text.MOST_BYTES + 1), "larger than the limit"),
    ],
    ids=range(18),
)
def test_a_bad_profile(saved, content, words):
    with pytest.raises(ValueError, match=words):
        oj.read_profile(saved(content))


def test_a_delay_of_a_slot_hints_at_units(saved):
    with pytest.raises(ValueError, match="Check the unit"):
        oj.simulate(oj.IDDMA(3, 2), channel=saved("delay_us,power_db\n0,0\n1600,-3\n"))


@pytest.mark.parametrize(
    "content",
    [
        *resaved(MAP),
        MAP.replace(",", ";"),
        MAP.replace(",", "\t"),
        "My map,,\n,,\n" + MAP + ",,\n",
        MAP.replace("\n", ",\n"),
        "3,0;3,0;7,0\n;;\n10,0;-1,0;7,0\n10,0;3,0;\n",
        "Names\nue3,ue3,ue7\n,,\nue10,-1,ue7\nue10,ue3,\n",
    ],
)
def test_a_map_however_it_was_saved(saved, content):
    assert oj.Custom.from_csv(saved(content), "tf", oj.Grid(3, 4)) == oj.Custom(OWNER, "tf")


@pytest.mark.parametrize(
    ("content", "Q", "words"),
    [
        ("0,1,1,0\n" * 3, None, r"3 x 4.*4 x 3. It looks transposed"),
        ("0,1\n" * 2, None, r"2 x 2.*4 x 3. Mend it"),
        (MAP, 4, "Q=4: the map has 3 users"),
        (MAP.replace("10,3", "1O,3"), None, "row 4, column 1: '1O' is not a label"),
        (MAP.replace("3,3", "x,3"), None, "row 1, column 1: 'x' is not a label"),
        (MAP.replace("-1", "-2"), None, "row 3, column 2"),
        (MAP.replace("-1", "1.5"), None, "row 3, column 2"),
        (MAP.replace("-1,", ""), None, "row 3, column 3: the row has 2 cells"),
        (",,\n" * 4, None, "0 users"),
        ("", None, "empty"),
    ],
)
def test_a_bad_map(saved, content, Q, words):
    grid = oj.Grid(3, 4)
    with pytest.raises(ValueError, match=words):
        oj.Custom._from_keys(Q, grid, file=saved(content), domain="dd")._check(grid)


def test_a_custom_scheme_is_immutable_and_hashable():
    owner = np.array(OWNER)
    scheme = oj.Custom(owner, "tf")
    owner[0, 0] = 1
    assert (
        len({scheme, oj.Custom(OWNER, "tf"), oj.Custom(owner, "tf"), oj.Custom(OWNER, "dd")}) == 3
    )
    with pytest.raises(ValueError, match="read-only"):
        scheme.owner[0, 0] = 1


@pytest.mark.parametrize("unused", ["-", "-1", "NaN", ""])
@pytest.mark.parametrize("title", ["", "My map\n"])
def test_a_row_of_names_is_no_header_because_the_next_has_an_unused_cell(unused, title, tmp_path):
    (tmp_path / "map.csv").write_text(f"{title}ue3,ue0\nue0,{unused}\n")
    assert oj.Custom.from_csv(tmp_path / "map.csv", "dd").owner.tolist() == [[1, 0], [0, -1]]
