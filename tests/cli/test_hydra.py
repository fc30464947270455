"""What a Hydra user expects of any application."""

import pytest
import yaml
from rendering import unrendered  # noqa: F401
from support import SMALL_KEYS

import otfsjax as oj

ITFMA = ["scheme=itfma", *SMALL_KEYS]


@pytest.fixture
def experiment(tmp_path):
    def write(content):
        (tmp_path / "mine/experiment").mkdir(parents=True)
        (tmp_path / "mine/experiment/x.yaml").write_text("# @package _global_\n" + content)
        return ["--config-dir", "mine", "+experiment=x"]

    return write


def test_an_experiment_picks_the_launcher_and_the_folder(cli, experiment, tmp_path):
    flags = experiment(
        "defaults: [override /hydra/launcher: joblib]\nnu_max: 77\n"
        "hydra: {launcher: {n_jobs: 1}, sweep: {dir: chosen}}"
    )
    assert "Joblib" in cli("-m", *flags, *ITFMA)
    assert oj.load("chosen").nu_max == 77 and not (tmp_path / "multirun").exists()


def test_a_config_file_asks_for_the_sweep(cli, experiment):
    flags = experiment(
        "hydra:\n  mode: MULTIRUN\n  sweeper:\n    max_batch_size: 2\n"
        "    params: {+nu_max: '0,300,600', seed: '1,2'}"
    )
    cli(*flags, *ITFMA, "seed=5", "hydra.sweep.dir=out")
    sweep = oj.load("out")
    assert sweep.nu_max.values.tolist() == [0, 300, 600] and sweep.seed == 5


def test_the_folder_may_name_a_setting(cli, tmp_path):
    cli("-m", *ITFMA, "hydra.sweep.dir=runs/M${M}")
    assert [folder.name for folder in (tmp_path / "runs").iterdir()] == ["M4"]
    cli("-m", *ITFMA, "seed=1,2", "hydra.sweep.dir=seed${seed}")
    assert [oj.load(f"seed{seed}").seed for seed in (1, 2)] == [1, 2]


def test_a_glob_sweeps_a_group(cli):
    cli("-m", "scheme=glob(i*)", *SMALL_KEYS, "hydra.sweep.dir=out")
    assert oj.load("out").scheme.values.tolist() == ["iddma", "itfma"]


def test_callbacks_see_the_sweep(cli, experiment):
    target = "hydra.experimental.callbacks.LogJobReturnCallback"
    flags = experiment(f"hydra: {{verbose: true, callbacks: {{log: {{_target_: {target}}}}}}}")
    assert "Succeeded with return value" in cli("-m", *flags, *ITFMA)


def test_a_config_owes_nothing_to_an_earlier_command(cli, experiment, tmp_path):
    def M(*arguments):
        return yaml.safe_load(cli(*arguments, "--cfg", "job"))["M"]

    flags = experiment("M: 4")
    assert (M("M=7"), M(), M(*flags)) == (7, 36, 4)
    (tmp_path / "mine/experiment/x.yaml").write_text("# @package _global_\nM: 6")
    assert M(*flags) == 6


def test_a_platform_that_is_not_there_is_refused(command):
    done = command(*ITFMA, status=2, JAX_PLATFORMS="cuda")
    assert "JAX_PLATFORMS=cuda" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r"\\nas\share\out", r"\\nas\share\out"),
        (r"\\\\nas\\share\\out", r"\\nas\share\out"),  # with Hydra's own escapes
        (r"'\\nas\share\out'", r"\\nas\share\out"),
        (r"\\nas\données\out", r"\\nas\données\out"),
        (r"\\nas\share\${M}", r"\\nas\share\36"),
        (r"C:\runs\${M}", r"C:\runs\36"),
        (r"\runs\out", r"\runs\out"),
    ],
)
def test_a_windows_path_keeps_its_backslashes(cli, typed, meant):
    shown = cli(f"hydra.run.dir={typed}", "--cfg", "all", "--resolve", "-p", "hydra.run")
    assert yaml.safe_load(shown) == {"dir": meant}
    # A sweep passes each override through Hydra's grammar twice.
    printed = cli("-m", "channel=paths", f"channel.file={typed}", status=2)
    assert f"channel.file={meant}: cannot read it" in printed


def test_a_sweep_over_files_on_a_share(cli, tmp_path):
    names = [r"\\nas\share\a.csv", r"\\nas\share\b.csv"]
    printed = cli("-m", *ITFMA, "channel=file", f"channel.file={','.join(names)}", status=2)
    assert all(f"channel.file={name}: cannot read it" in printed for name in names)
