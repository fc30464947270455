"""Properties of the parsers: what is written reads back, and no bytes do worse than a refusal."""

import contextlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import DATA, PATH_FILES

import otfsjax as oj
from otfsjax._cli.sweep_files import read_sweeps

pytestmark = pytest.mark.usefixtures("frozen_heap")  # Hypothesis collects garbage as it starts

# The deadline guards against a parser that runs away. It is no benchmark.
seeded = settings(
    derandomize=True,
    database=None,
    deadline=1000,
    max_examples=120,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
READERS = {
    "profile": oj.read_profile,
    "map": lambda file: oj.Custom.from_csv(file, "tf", oj.Grid(6, 4)),
    "bare map": lambda file: oj.Custom.from_csv(file, "tf"),
    "paths": oj.read_paths,
    "sweep": lambda file: read_sweeps(str(file), []),
}
SAMPLES = [file.read_bytes() for file in sorted((DATA / "inputs").iterdir())]
SAMPLES += [file.read_bytes() for file in sorted(PATH_FILES.glob("*.csv"))]
SAMPLES += [
    b"draw,user,antenna,delay_ns,doppler_hz,power_db,phase_deg\n0,0,0,5,9,-3,40\n0,1,1,0,0,0,0"
] * 3
PIECES = [b"\n", b",", b"\t", b" ", b"|", b'"', b"#", b"-inf", b"1e999", b"&a ", b"*a", b"[", b"{"]
PIECES += [b":", b"- ", b"nan", b"0", b" ns", b"LOS", b"\xff\xfe", b"\0", b"include: [", b"sep=\n"]


@st.composite
def saved(draw, rows):
    delimiter = draw(st.sampled_from([",", ";", "\t", " ", "   ", " | ", ", "]))
    lines = [delimiter.join(row) for row in rows]
    if delimiter == ";" and draw(st.booleans()):
        lines = [line.replace(".", ",") for line in lines]
    if delimiter == " | ":
        lines = [f"| {line} |" for line in lines]
        lines.insert(1, "|---" * len(rows[0]) + "|")
    lines = draw(st.sampled_from([[], ["# From the lab"], [""]])) + lines
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines + [""] * draw(st.integers(0, 2)))
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


@seeded
@given(st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 400)), min_size=1), st.data())
def test_a_profile_reads_back(tmp_path, paths, data):
    unit, scale = data.draw(st.sampled_from([("ns", 1), ("µs", 1e-3), ("s", 1e-9)]))
    power, sign = data.draw(st.sampled_from([("Power", -1), ("gain", -1), ("LOSS", 1)]))
    form = data.draw(st.sampled_from(["{}_{}", "{} ({})", "{}[{}]", "{}"]))
    cell = "{:.6g} {}" if form == "{}" else "{:.6g}"
    rows = [[form.format("Delay", unit), form.format(power, "dB")]]
    rows += [[cell.format(d * scale, unit), cell.format(sign * p / 10, "dB")] for d, p in paths]
    order = data.draw(st.sampled_from([1, -1]))
    (file := tmp_path / "table.csv").write_bytes(data.draw(saved([row[::order] for row in rows])))
    profile = oj.read_profile(file)
    expected = sorted((d * 1e-9, -p / 10) for d, p in paths)
    np.testing.assert_allclose(np.c_[profile.delays, profile.powers_db], expected, rtol=1e-12)


@seeded
@given(st.integers(2, 5), st.integers(2, 5), st.data())
def test_a_map_reads_back(tmp_path, M, N, data):
    labels = data.draw(st.lists(st.integers(-1, 12), min_size=M * N - 1, max_size=M * N - 1))
    owner = np.array([3, *labels]).reshape(N, M)
    form, unused = data.draw(st.sampled_from([("{}", "-1"), ("{:.1f}", "NaN"), ("ue{}", "-")]))
    rows = [[form.format(q) if q >= 0 else unused for q in row] for row in owner]
    (file := tmp_path / "map.csv").write_bytes(data.draw(saved(rows)))
    assert oj.Custom.from_csv(file, "dd", oj.Grid(M, N)) == oj.Custom(owner, "dd")


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 4))):
        at, piece = draw(st.integers(0, len(content))), draw(st.sampled_from(PIECES))
        content = content[:at] + piece + content[at + draw(st.integers(0, 6)) :]
    return content


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(seeded, max_examples=500)
@given(st.binary(max_size=200) | damaged())
def test_any_bytes_give_a_result_or_a_refusal(tmp_path, content):
    (file := tmp_path / "any.yaml").write_bytes(content)
    for reader in READERS.values():
        with contextlib.suppress(ValueError):
            reader(file)


LAUGHS = "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}*a{i}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("reader", "content", "words"),
    [
        ("sweep", "a0: &a0 x\n" + LAUGHS, "line 6: it is past the limit"),
        ("sweep", "points: " + "[" * 50_000, "line 1: .*nest"),
        ("sweep", "points: &a [*a]", "no finished &a"),
        ("sweep", "#" * 1_000_001, "larger than the limit"),
        ("sweep", "set:\n" + "".join(f" k{i}: [1,2,3]\n" for i in range(30)), "at most 10000"),
        ("profile", "\n" * 10**6, "past the limit"),
        ("profile", "delay_ns,power_db\n" + "1," * 10**6, "past the limit"),
        ("map", "1\n" * 10**6, "past the limit"),
    ],
    ids=range(8),
)
def test_input_past_a_limit_is_refused(tmp_path, reader, content, words):
    (file := tmp_path / "big.yaml").write_text(content)
    with pytest.raises(ValueError, match=words):
        READERS[reader](file)


@pytest.mark.parametrize(
    "content",
    [
        "---\npoints: [{Q: 2, M: 4}, {Q: 3, M: 4}]\n---\n",
        "set:\t{M: 4}\npoints:\n  - Q:\t[2, 3]",
        "points: [&a {Q: 2, M: 4}, {<<: *a, Q: 3}]",
        "points: [{Q: &a 2, M: &a 4}, {Q: 3, M: *a}]",
    ],
    ids=["empty documents", "tabs", "a merge", "an anchor set again"],
)
def test_a_sweep_however_it_was_written(tmp_path, content):
    (file := tmp_path / "mine.yaml").write_text(content)
    (sweep,) = read_sweeps(str(file), [])
    assert sweep.points == [{"Q": "2", "M": "4"}, {"Q": "3", "M": "4"}]


def test_a_chain_of_includes_is_cut_short(tmp_path):
    for i in range(40):
        (tmp_path / f"{i}.yaml").write_text(f"include: [{i + 1}, {i + 1}]")
    (tmp_path / "40.yaml").write_text("points: [{Q: 2}]")
    with pytest.raises(ValueError, match="line 1: it includes over 50 files"):
        read_sweeps("0", [tmp_path])
