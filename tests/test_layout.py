"""The rules of docs/code.md that the linters cannot see, and its examples."""

import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from support import ROOT, SMALL, small_errors

import otfsjax as oj
from otfsjax._receiver.detectors.registry import DETECTORS, register
from otfsjax._tasks.registry import TASKS

pytestmark = pytest.mark.quick

SOURCE = ROOT / "otfsjax"


def test_the_tests_folders_mirror_the_packages():
    packages = {file.parent.name.lstrip("_") for file in SOURCE.glob("*/__init__.py")}
    assert {file.parent.name for file in ROOT.glob("tests/*/test_*.py")} | {"tasks"} == packages
    assert {file.parent.name for file in ROOT.glob("tests/tasks/*/test_*.py")} == set(TASKS)


@pytest.mark.parametrize("task", TASKS)
def test_every_task_has_the_same_files(task):
    files = {file.stem for file in (SOURCE / "_tasks" / task).glob("*.py")}
    assert {"job", "measure", "report", "run"} <= files


def test_every_folder_that_runs_whole_has_a_quick_test(request):
    tests, files = request.session.items, set(ROOT.glob("tests/*/**/test_*.py"))
    in_part = {file.parent for file in files - {test.path for test in tests}}
    quick = {test.path.parent for test in tests if test.get_closest_marker("quick")}
    assert {file.parent for file in files} - in_part <= quick


def example(word, **given):
    """The names that the manual's example with this word defines."""
    manual = (ROOT / "docs/code.md").read_text("utf-8")
    (code,) = [code for code in re.findall(r"(?s)```python\n(.*?)```", manual) if word in code]
    exec(code, names := {"__name__": __name__, **given})
    return names


def test_the_manuals_scheme_is_one_that_we_know():
    tdma, paths = example("class TDMA")["TDMA"](2), oj.draw_paths(2)
    found, expected = (oj.spectral_efficiency(s, SMALL, paths, 20) for s in (tdma, oj.IDDMA(1, 2)))
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_the_manuals_detector_is_lmmse_on_a_flat_channel(monkeypatch):
    flat = {"channel": oj.Profile([0], [0]), "nu_max": 0}
    expected = small_errors(**flat)
    module = SimpleNamespace(**example("def detect"))
    monkeypatch.setitem(sys.modules, "otfsjax._receiver.detectors.matched", module)
    monkeypatch.setitem(DETECTORS, "matched", None)  # so that the registration is undone
    example("@register", register=register)
    assert small_errors(detector="matched", **flat).bit_errors.equals(expected.bit_errors)
