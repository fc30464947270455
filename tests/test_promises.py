"""The two promises: programs and results from earlier releases keep working."""

import json
import re
import runpy
import shutil

import numpy as np
import pytest
from support import DATA

import otfsjax as oj

PUBLIC_NAMES = {"release_1": 26, "release_2": 31, "release_3": 21}
COMMANDS = {
    f"{release}/{name}": line
    for release in PUBLIC_NAMES
    for name, line in json.loads((DATA / release / "commands.json").read_text()).items()
}
# A correction: these error bars allow for unseen errors, which release 3's did not.
WIDENED = {"throughput_stderr", "user_throughput_stderr", "score_stderr"}
IN_FLOAT32 = {"bicm_se", "bicm_se_stderr"}  # with a code, whatever the precision


def check_same(found, expected, where):
    """Later releases may add entries, and round differently."""
    if isinstance(expected, dict):
        for key in expected:
            check_same(found[key], expected[key], f"{where}.{key}")
    elif isinstance(expected, list):
        for index, pair in enumerate(zip(found, expected, strict=True)):
            check_same(*pair, f"{where}[{index}]")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-11), where
    else:
        assert found == expected, where


@pytest.mark.usefixtures("barriers", "series", "timed_batches")
@pytest.mark.filterwarnings("ignore::UserWarning")  # later releases may give more advice
@pytest.mark.parametrize(("release", "names"), PUBLIC_NAMES.items())
def test_a_program_of_a_release_prints_the_same_numbers(release, names, capsys):
    program = DATA / release / "program.py"
    assert len(set(re.findall(r"\boj\.(\w+)", program.read_text())) & set(oj.__all__)) == names
    runpy.run_path(str(program), run_name="__main__")
    printed = json.loads(capsys.readouterr().out)
    check_same(printed, json.loads((DATA / release / "printed.json").read_text()), "printed")


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.usefixtures("unrendered")
def test_a_command_of_a_release_gives_its_stored_result(name, cli, tmp_path):
    shutil.copy(DATA / "release_2/street.csv", tmp_path)
    cli(*COMMANDS[name].split(), f"hydra.{'sweep' if 'sweep' in name else 'run'}.dir=out")
    stored, again = oj.load(DATA / name), oj.load("out")
    for key, variable in stored.variables.items():
        assert again[key].dims == variable.dims and again[key].attrs == variable.attrs
        if key in WIDENED and "bler" in stored:
            assert (again[key] >= variable * (1 - 1e-9)).all(), key
        elif key in IN_FLOAT32 and "bler" in stored:
            np.testing.assert_allclose(again[key], variable, atol=1e-6, err_msg=key)
        elif variable.dtype.kind in "fi":
            np.testing.assert_allclose(again[key], variable, rtol=1e-9, atol=1e-11, err_msg=key)
    for key, value in stored.attrs.items():
        if key == "settings":
            check_same(json.loads(again.attrs[key]), json.loads(value), key)
        elif not key.endswith("version"):
            np.testing.assert_array_equal(again.attrs[key], value, err_msg=key)


@pytest.mark.parametrize("name", [name for name in COMMANDS if "sweep" not in name])
def test_a_stored_result_is_exported_and_drawn_again(name, tmp_path):
    stored = oj.load(DATA / name)
    assert all(path.stat().st_size for path in oj.save(stored, tmp_path))
    assert oj.load(tmp_path).identical(stored)
