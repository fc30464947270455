"""What is derived from the declarations, or held to them."""

import doctest
import inspect
import re
import runpy

import pytest
from support import ROOT, small_run

import otfsjax as oj
from otfsjax._base.settings import list_settings
from otfsjax._cli.keys import default_settings, group_keys, sections
from otfsjax._cli.main import main
from otfsjax._schemes import SCHEMES
from otfsjax._tasks.registry import TASKS

pytestmark = pytest.mark.quick

PUBLIC = [name for name in oj.__all__ if name not in ("__version__", "phy")]
WITH_KEYWORDS = [name for name in PUBLIC if hasattr(getattr(oj, name), "__signature__")]


def test_the_config_and_the_manual_follow_the_declarations():
    synced = runpy.run_path(str(ROOT / "docs/sync.py"))["synced"]()
    assert all(
        "nu_max" in synced[ROOT / name] for name in ("conf/config.yaml", "docs/configuration.md")
    )
    for file, content in synced.items():
        assert file.read_text("utf-8") == content, "run docs/sync.py"


@pytest.mark.parametrize("name", SCHEMES)
def test_a_schemes_config_holds_its_keys(name):
    keys = {setting.key for setting in list_settings(SCHEMES[name]).values()} - {"Q", ""}
    assert group_keys("scheme")[name] == {"scheme.name", *keys}


def test_help_explains_every_key(capsys):
    assert main(["--help"]) == 0
    explained = set(re.findall(r"^  (\S+)", capsys.readouterr().out, re.MULTILINE))
    groups = [keys for group in ("scheme", "channel") for keys in group_keys(group).values()]
    assert {key.removesuffix(".name") for key in set().union(*groups)} <= explained
    assert {s.key for settings in sections().values() for s in settings if s.key} <= explained


def test_a_result_stores_every_setting_that_decides_it():
    result = small_run(speed_kmh=90, carrier_hz=4e9, target_stderr=9)
    settings = list_settings(TASKS["simulate"].keywords).values()
    assert {s.name for s in settings if s.stored and s.default is not None} < set(result.attrs)
    assert (result.speed_kmh, result.target_stderr) == (90, 9) and "memory_gb" not in result.attrs


def test_editors_see_every_keyword():
    shown = {f: inspect.signature(f).parameters for f in (oj.simulate, oj.rank, oj.optimize)}
    for parameters in shown.values():
        assert {"nu_max", "snr_db", "draws", "device", "progress"} < set(parameters)
        assert parameters["pulse"].default == "rect" and parameters["pulse"].annotation is str
    assert "steps" in shown[oj.optimize] and "steps" not in shown[oj.rank]


@pytest.mark.parametrize("name", WITH_KEYWORDS)
def test_a_docstring_explains_every_keyword(name):
    function = getattr(oj, name)
    parameters = inspect.signature(function).parameters.values()
    listed = re.findall(r"(?m)^- ``(\w+)``", function.__doc__)
    assert sorted(listed) == sorted(p.name for p in parameters if p.kind == p.KEYWORD_ONLY)
    assert not re.search(r"task=|\bnull\b|(pilot|optimizer|channel)\.\w", function.__doc__)


def test_a_keyword_comes_with_its_unit_its_meaning_and_its_default():
    assert (
        "- ``nu_max`` (Hz): the largest Doppler shift: one number, or Q. "
        'Default: 300; 0 for ``channel="awgn"``.'
    ) in " ".join(oj.simulate.__doc__.split())
    assert "**Pilots**\n\n- ``csi``" in oj.papr.__doc__


def test_no_key_is_lost_with_the_docstrings(python):
    program = (
        "from otfsjax import draw_paths; from otfsjax._cli.keys import default_settings;"
        "print(*default_settings())"
    )
    assert python("-OO", "-c", program).stdout.split() == list(default_settings())


def test_a_function_of_one_draw_works_before_any_task_is_imported(python):
    python("-c", "import otfsjax as oj; oj.time_signal(oj.OTFS(), oj.Grid(2, 1), [[1, 1]])")


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_and_an_entry(name):
    examples = doctest.DocTestParser().get_examples(getattr(oj, name).__doc__)
    assert any(f"oj.{name}" in example.source for example in examples)
    assert f"\n- `{name}`" in (ROOT / "docs/api.md").read_text("utf-8")


@pytest.mark.parametrize("name", oj.phy.__all__)
def test_every_block_has_an_example_and_an_entry(name):
    examples = doctest.DocTestParser().get_examples(getattr(oj.phy, name).__doc__)
    assert any(f"phy.{name}" in example.source for example in examples)
    assert f"\n- `phy.{name}`" in (ROOT / "docs/api.md").read_text("utf-8")
