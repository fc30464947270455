"""What cache_dir and the process keep is used again, and never gives a wrong answer."""

import os
import shutil
import time
from itertools import count
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from support import PAIR, SMALL, SMALL_KEYS, coded_errors, small_errors, small_run

import otfsjax as oj
from otfsjax._base import source
from otfsjax._channel.model import nth_draw
from otfsjax._engine import identity, keeping, kernels, store
from otfsjax._engine.identity import key_of_work
from otfsjax._engine.set_up import SetUp
from otfsjax._engine.store import open_store
from otfsjax._peaks import backoff

pytestmark = pytest.mark.skipif(os.name == "nt", reason="they set the modes of files")

PILOTS = {"csi": "pilot", "pilot_guard": 0, "channel": oj.Profile([0], [0])}
RANKING = {"candidates": [PAIR], "snr_db": 20, "draws": 8}
JOBS = {
    "simulate": small_run,
    "exact": lambda **more: small_errors(**PILOTS, **more),
    "fast": lambda **more: small_errors(solver="fast", **PILOTS, **more),
    "coded": lambda **more: coded_errors(mcs=9, **more),
    "rank": lambda **more: oj.rank(2, SMALL, **RANKING, **more),
    "papr": lambda **more: oj.papr(PAIR, SMALL, draws=8, **more),
    "optimize": lambda **more: oj.optimize(PAIR, SMALL, snr_db=20, draws=8, steps=2, **more),
}


def entries(folder):
    return {path.name: path.read_bytes() for path in (folder / "kept").iterdir()}


@pytest.fixture
def anew(tmp_path):
    """Copies a cache to another folder, for which this process holds nothing yet."""
    names = count()
    return lambda folder: shutil.copytree(folder, tmp_path / f"copy{next(names)}")


@pytest.fixture
def work(monkeypatch):
    """The names of the kernels that are traced, and of the steps of set-ups that are taken."""
    done, compile, track = [], kernels.Kernel._compile, SetUp.track

    def compiling(kernel, inputs):
        done.append(kernel._work[0].__name__)
        return compile(kernel, inputs)

    def tracking(set_up, items, title, unit):
        done.append(f"{title} by {unit}")
        return track(set_up, items, title, unit)

    def mapping(set_up, kernel, *rest, map=SetUp.map):
        done.append(f"trials of {kernel.__name__}")
        return map(set_up, kernel, *rest)

    monkeypatch.setattr(kernels.Kernel, "_compile", compiling)
    monkeypatch.setattr(SetUp, "track", tracking)
    monkeypatch.setattr(SetUp, "map", mapping)
    return done


@pytest.mark.parametrize("job", JOBS)
def test_a_later_program_traces_nothing_and_sets_nothing_up(job, tmp_path, anew, work):
    first = JOBS[job](cache_dir=tmp_path / "cache")
    assert work
    work.clear()
    assert JOBS[job](cache_dir=anew(tmp_path / "cache")).identical(first)
    assert not work


def test_back_offs_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(backoff, "SAMPLES", 2**12)
    found = []
    for _ in range(2):
        backoff._known_peaks.cache_clear()
        found.append(small_errors(power_limit="peak", cache_dir=tmp_path))
        monkeypatch.setattr(backoff, "_level", None)
    backoff._known_peaks.cache_clear()
    assert found[0].identical(found[1])


@pytest.mark.parametrize(
    ("job", "at_each_snr"),
    [
        ("exact", {"the estimator by step"}),
        ("fast", {"the estimator by step", "trials of _left_powers"}),
        ("coded", set()),
    ],
)
def test_a_second_call_repeats_only_what_depends_on_its_changes(
    job, at_each_snr, work, compilations
):
    first = JOBS[job]()
    work.clear()
    compilations.clear()
    assert not JOBS[job](seed=1).bit_errors.equals(first.bit_errors) and not work
    snr_db = (first.snr_db + 1).values.tolist()
    warm = JOBS[job](snr_db=snr_db)
    assert set(work) == at_each_snr and not compilations
    keeping._held.clear()
    assert JOBS[job](snr_db=snr_db).identical(warm)


@pytest.mark.parametrize("job", ["exact", "fast"])
@pytest.mark.parametrize("change", [{"nu_max": 310}, {"pilot_energy": 0.3}, {"power_db": [0, 1]}])
def test_another_receiver_has_its_own_set_up(job, change):
    JOBS[job]()
    after_another = JOBS[job](**change)
    keeping._held.clear()
    assert JOBS[job](**change).identical(after_another)


@pytest.mark.quick
def test_the_process_holds_only_so_much(monkeypatch):
    monkeypatch.setattr(keeping, "MOST_HELD_BYTES", 200)
    for key in "abac":
        held = keeping.kept(None, key, lambda: np.zeros(10))
    keeping.kept(None, "large", lambda: np.zeros(30))
    assert [key for _, key in keeping._held] == ["a", "c"] and not held.flags.writeable


def card(**changes):
    facts = {"id": 0, "kind": "H100", "driver": "13"} | changes
    client = SimpleNamespace(platform_version=facts["driver"])
    return (SimpleNamespace(id=facts["id"], device_kind=facts["kind"], client=client),)


@pytest.mark.quick
def test_the_key_covers_the_code_the_versions_the_flags_and_the_machine(monkeypatch):
    keys = [key_of_work(card(), nth_draw)]
    assert key_of_work(card(), nth_draw) == keys[0]
    keys += [key_of_work(card(**{fact: 1}), nth_draw) for fact in ("id", "kind", "driver")]
    keys += [key_of_work(card() * 2, nth_draw), key_of_work(card(), oj.draw_paths)]
    with jax.default_matmul_precision("bfloat16"):
        keys.append(key_of_work(card(), nth_draw))
    changes = [(identity, name, lambda: "other") for name in ("source_digest", "_processor")]
    changes += [(getattr(identity, name), "__version__", "0") for name in ("jax", "jaxlib", "np")]
    changes += [(identity.sys, "version", "0"), (os, "environ", {"XLA_FLAGS": "--other"})]
    for change in changes:
        with monkeypatch.context() as patch:
            patch.setattr(*change)
            keys.append(key_of_work(card(), nth_draw))
    assert None not in keys and len(set(keys)) == len(keys)


@pytest.mark.quick
def test_the_key_covers_values_and_refuses_code_that_it_cannot_see():
    class Mine(oj.IDDMA):
        pass

    taper, maps = np.linspace(0.5, 1, 2000), np.tile([[0, 1]], (40, 40))
    changed_taper, changed_map = taper.copy(), maps.copy()
    changed_taper[1000], changed_map[20, 20] = 0.1, 1  # where a repr leaves a gap
    values = [
        taper,
        changed_taper,
        oj.Custom(maps, "dd"),
        oj.Custom(changed_map, "dd"),
        1,
        1.0,
        True,
        "1",
    ]
    keys = {key_of_work(card(), value) for value in values}
    assert None not in keys and len(keys) == len(values)
    for unknown in (Mine(2, 1), lambda: 1, entries, SimpleNamespace()):
        assert key_of_work(card(), unknown) is None


def test_a_kernels_key_covers_its_options_and_its_inputs_types(tmp_path):
    def key(dtype="f4", size=1, **strategy):
        machine = tuple(jax.devices()), kernels.Strategy(**strategy), open_store(str(tmp_path))
        return kernels.Kernel(nth_draw, (), *machine)._key((np.ones(size, dtype),))

    keys = {key(), key("i4"), key(size=2), key(batched=True)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(kernels._CPU_OPTIONS, "xla_cpu_prefer_vector_width", 128)
        keys.add(key())
    assert len(keys) == 5 and key() in keys


def test_a_users_function_is_known_by_its_code_and_its_arrays(tmp_path, anew, work):
    def detector(sign, negate=False):
        weights = sign * np.eye(4)
        return lambda y, H, _: (weights @ H.conj().T @ (-y if negate else y), 1.0)

    right = small_errors(detector=detector(1), cache_dir=tmp_path / "cache")
    work.clear()
    again = small_errors(detector=detector(1), cache_dir=anew(tmp_path / "cache"))
    assert again.identical(right) and not work
    for other in (detector(-1), detector(1, negate=True)):
        wrong = small_errors(detector=other, cache_dir=anew(tmp_path / "cache"))
        assert (right.bit_errors + wrong.bit_errors == right.bits).all()


def test_a_function_behind_a_callback_is_never_kept(tmp_path):
    def detector(y, H, _):
        matched = (H.conj().T @ y).astype("complex64")
        return jax.pure_callback(np.positive, matched, matched), 1.0

    small_errors(detector=detector, cache_dir=tmp_path)
    assert len(entries(tmp_path)) == 1  # the channel's draws


SPOILERS = {
    "cut short": lambda own, _: own[: len(own) // 2],
    "empty": lambda own, _: b"",
    "one bit": lambda own, _: own[:-99] + bytes([own[-99] ^ 1]) + own[-98:],
    "another's": lambda _, other: other,
}


@pytest.mark.parametrize("spoiler", SPOILERS)
def test_a_spoilt_entry_is_made_again(spoiler, tmp_path, anew, work):
    first, all_work = JOBS["exact"](cache_dir=tmp_path / "cache"), sorted(work)
    folder, whole = anew(tmp_path / "cache"), entries(tmp_path / "cache")
    contents = list(whole.values())
    for index, name in enumerate(whole):
        (folder / "kept" / name).write_bytes(
            SPOILERS[spoiler](contents[index], contents[index - 1])
        )
    (folder / "kept/.half.tmp").write_bytes(contents[0][:100])
    work.clear()
    assert JOBS["exact"](cache_dir=folder).identical(first) and sorted(work) == all_work
    assert all(map(open_store(str(folder)).read, whole))


@pytest.mark.quick
@pytest.mark.parametrize(("place", "mode"), [(".", 0o775), ("kept", 0o707), (".", 0o1777)])
def test_a_folder_that_others_can_write_is_not_used(place, mode, tmp_path):
    open_store(str(tmp_path)).write("key", b"code")
    (tmp_path / place).chmod(mode)
    with pytest.warns(UserWarning, match="cache_dir=.*others can write .* chmod go-w"):
        assert small_run(cache_dir=tmp_path).identical(small_run())
    assert list(entries(tmp_path)) == ["key"]


@pytest.mark.quick
def test_only_the_users_own_files_are_read(tmp_path, monkeypatch):
    usual = os.umask(0)
    try:
        own = open_store(str(tmp_path / "new"))
        own.write("key", b"code")
    finally:
        os.umask(usual)
    assert own.read("key") == b"code"
    with monkeypatch.context() as patch:
        patch.setattr(os, "geteuid", lambda: os.getuid() + 1)
        assert own.read("key") is None
        with pytest.warns(UserWarning, match="others can write"):
            assert open_store(str(tmp_path / "new")) is None
    (own.folder / "key").chmod(0o666)
    assert own.read("key") is None


@pytest.mark.quick
def test_the_entries_that_were_used_last_stay_within_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 1000)
    own = open_store(str(tmp_path))
    (tmp_path / "notes.txt").write_bytes(bytes(2000))
    (own.folder / ".killed.tmp").write_bytes(bytes(100))
    os.utime(own.folder / ".killed.tmp", (0, 0))
    for age, key in enumerate("abcd", 1):
        own.write(key, bytes(200))
        os.utime(own.folder / key, (age, age))
    own.read("a")
    own.write("e", bytes(200))
    own.write("too large", bytes(300))
    assert set(entries(tmp_path)) == set("acde") and (tmp_path / "notes.txt").exists()


@pytest.mark.quick
def test_a_folder_that_fails_costs_only_a_warning(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(UserWarning, match="cache_dir=.*file cannot be used"):
        assert small_run(cache_dir=tmp_path / "file").identical(small_run())
    own = open_store(str(tmp_path))
    (own.folder / "key/held").mkdir(parents=True)
    with pytest.warns(UserWarning, match="Nothing can be kept"):
        own.write("key", b"code")
    with pytest.raises(ValueError, match="cache_dir=gs://bucket.*local folder"):
        small_run(cache_dir="gs://bucket")


@pytest.mark.quick
def test_nothing_is_kept_once_the_source_has_changed_under_the_process(tmp_path, monkeypatch):
    own, module = open_store(str(tmp_path)), tmp_path / "module.py"
    module.touch()
    monkeypatch.setattr(source, "IMPORTED_AT", time.time() - 10)
    monkeypatch.setattr(source, "_files", lambda: [module])
    own.write("key", b"old code")
    assert not entries(tmp_path) and open_store(str(tmp_path)) is None


@pytest.mark.usefixtures("unrendered")
def test_it_is_off_in_python_until_it_is_set_and_null_turns_it_off(tmp_path, monkeypatch, cli):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    small_run()
    cli("scheme=itfma", *SMALL_KEYS, "hydra.run.dir=out")  # which gives cache_dir=null
    assert not (tmp_path / "home").exists()
    small_run(cache_dir="auto")
    assert entries(tmp_path / "home/otfsjax")


PROGRAM = """
import sys, otfsjax as oj
from otfsjax._engine import kernels
if sys.argv[2:]:
    kernels.Kernel._compile = lambda *_: 1 / 0
job = dict(csi="pilot", pilot_guard=0, channel="rayleigh", snr_db=[0, 20], draws=40)
print(oj.error_rates(oj.ITFMA(2, 1), oj.Grid(4, 2), **job, cache_dir=sys.argv[1]).bicm_se.values)
"""


def test_two_processes_share_a_folder_and_a_third_loads_their_work(fork, tmp_path):
    """The third calls LAPACK without ever having lowered a kernel."""
    both = [fork("cache", program=PROGRAM) for _ in range(2)]
    printed = {each.finish() for each in both} | {fork("cache", "load", program=PROGRAM).finish()}
    ((numbers, warned),) = printed
    assert "[" in numbers and not warned
    assert not [name for name in entries(tmp_path / "cache") if name.endswith(".tmp")]


def test_a_kernel_from_jaxs_own_cache_is_not_kept(fork, tmp_path):
    """It would be written without its machine code, and fail when a later program calls it."""
    with_jaxs = (
        "import jax\njax.config.update('jax_compilation_cache_dir', 'jax')\n"
        "jax.config.update('jax_persistent_cache_min_compile_time_secs', 0)" + PROGRAM
    )
    printed = {fork(name, program=with_jaxs).finish().stdout for name in ("a", "b", "b")}
    assert len(printed) == 1 and len(entries(tmp_path / "b")) < len(entries(tmp_path / "a"))
