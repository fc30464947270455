import signal

import numpy as np
import pytest
from hydra.core.plugins import Plugins
from rendering import render_only, unrendered  # noqa: F401
from support import DATA, SMALL_KEYS, read_rows, small_run

import otfsjax as oj
from otfsjax._cli.jobs import job_of
from otfsjax._cli.keys import plain_settings
from otfsjax._cli.main import main
from otfsjax._cli.sweep_files import read_sweeps

SWEEP = ["-m", "scheme=itfma", *SMALL_KEYS, "hydra.sweep.dir=out"]


def check_matches_single_runs(folder, values, **options):
    sweep = oj.load(folder)
    assert sweep.nu_max.values.tolist() == values
    for nu_max in values:
        expected = small_run(nu_max=nu_max, **options).user_se
        np.testing.assert_allclose(sweep.user_se.sel(nu_max=nu_max), expected, rtol=0, atol=1e-12)


def test_a_killed_sweep_resumes(cli, fork, tmp_path, monkeypatch):
    render_only(monkeypatch, "png", "pdf")
    values = [0, 200, 400, 600, 800, 1000]
    arguments = [*SWEEP, "nu_max=range(0,1200,200)", "estimator=plain"]
    command = fork(*arguments)
    command.wait_for(lambda: list(tmp_path.glob("out/points/*/result.nc")))
    command.send_signal(signal.SIGKILL)
    command.finish(status=-signal.SIGKILL)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/points/*/result.nc")}
    assert f"{len(kept)} reused, {6 - len(kept)} to compute" in cli(*arguments)
    assert 0 < len(kept) < 6 and all(path.stat().st_mtime_ns == at for path, at in kept.items())
    check_matches_single_runs(tmp_path / "out", values, estimator="plain")
    assert len(read_rows(tmp_path / "out/sweep.csv")) == 12
    assert len(list(tmp_path.glob("out/points/*/result.mat"))) == 6
    assert (tmp_path / "out/sum_se.pdf").exists() and (tmp_path / "out/sum_se.png").exists()


def test_failures_are_listed_and_the_rest_is_kept(cli, tmp_path):
    printed = cli(*SWEEP, "nu_max=-5,0,600", "M=8192,4", "memory_gb=2", status=1)
    assert "nu_max=-5: give a Doppler" in printed and "needs about" in printed
    assert "Traceback" not in printed
    check_matches_single_runs(tmp_path / "out", [0, 600])


def test_a_changed_file_is_noticed_and_nothing_is_lost(cli, tmp_path):
    arguments = [*SWEEP, "nu_max=0,600", "channel=file", "channel.file=pdp.csv"]
    for power in (-3, -9):
        (tmp_path / "pdp.csv").write_text(f"delay_us,power_db\n0,0\n2,{power}\n")
        assert "0 reused" in cli(*arguments)
    for folder, power in (("out", -9), ("out/earlier/1", -3)):
        check_matches_single_runs(
            tmp_path / folder, [0, 600], channel=oj.Profile([0, 2e-6], [0, power])
        )


@pytest.mark.parametrize(
    "launcher", [["joblib", "hydra.launcher.n_jobs=2"], ["submitit_local"]], ids=str
)
def test_launchers_give_the_serial_numbers_and_resume(cli, tmp_path, launcher):
    serial = [*SWEEP, "estimator=plain"]  # which a new worker compiles soonest
    arguments = [*serial, f"hydra/launcher={launcher[0]}", *launcher[1:]]
    cli(*serial, "nu_max=0")
    assert "1 reused, 2 to compute" in cli(*arguments, "nu_max=0,600,900")
    assert "3 reused, 0 to compute" in cli(*arguments, "nu_max=0,600,900")
    check_matches_single_runs(tmp_path / "out", [0, 600, 900], estimator="plain")


def test_an_own_sweep_file(cli, tmp_path, monkeypatch):
    render_only(monkeypatch, "png")
    (tmp_path / "mine $1.yaml").write_text(
        "include: [maps]\n"
        "set: {scheme: itfma, M: 4, N: 2, Q: 2, draws: 999}\n"
        "points:\n"
        "  - {nu_max: [0, 600], snr_db: 0:20:20, power_db: [0, 0]}\n"
        "  - {nu_max: 600, snr_db: 20}\n"
        "figure: {x: nu_max, title: 'cost in $_$'}\n"
    )
    assert "2 points" in cli("+sweep=mine $1.yaml", "draws=40", "hydra.sweep.dir=out")
    check_matches_single_runs(tmp_path / "out", [0, 600])
    assert (tmp_path / "out/mine_1.pdf").exists()
    assert len(list(tmp_path.glob("out/maps_*.png"))) == 5


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("points: [", "not valid YAML"),
        ("pionts: []\nset: {}", "Did you mean points?"),
        ("include: [bad]", "includes itself"),
        ("points: [{scheme: {g1: 2}}]", "flat keys"),
        ("points: [{Q: []}]", "empty"),
        ("points: [{numax: 1}]", "line 1: numax=1: unknown key. Did you mean nu_max?"),
        ("points: [{Q: 6}]\nfigure: {x: q}", "line 2: figure.x=q: unknown. Did you mean Q?"),
        ((DATA / "inputs/missing_dash.yaml").read_text(), "line 5: scheme is repeated from line 3"),
        ((DATA / "inputs/two_set_sections.yaml").read_text(), "line 4: set is repeated"),
        (
            (DATA / "inputs/flow_commas.yaml").read_text(),
            "line 3: 700 has no value",
        ),
        ("set: {Q: 6, +Q: 2}", "Q is repeated"),
        ("set:\n  Q: 6\n  nu_max: 100,700", "line 3: nu_max=100,700"),
        ("points:\n  - {Q:6}", "line 2: Q:6 has no value"),
        ("points:\n  - Q=6", "line 2: Q=6 is not a point"),
        ("points:\n\t- {Q: 6}", "Indent with spaces"),
        ("set: {Q: 6}\n---\nset: {Q: 2}", "line 3: a second document"),
        ("set: {hydra.sweep.dir: x}", "on the command line"),
        ("\ninclude: [nowhere]", "line 2: sweep=nowhere: no such sweep"),
        ("maps:\n  - {scheme: iddma, Q: 7}", "line 2: Q=7"),
    ],
)
def test_a_bad_sweep_file(tmp_path, monkeypatch, capsys, content, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.yaml").write_text(content)
    assert main(["+sweep=bad"]) == 2
    message = capsys.readouterr().err
    assert words in message and "bad.yaml: line" in message


@pytest.fixture
def launched(cli, monkeypatch):
    """The config of each point that a named sweep gives its launcher, once it has refused none."""
    Plugins.instance()  # its first scan loads each plugin anew, which would undo the patch
    plugin = pytest.importorskip("hydra_plugins.hydra_joblib_launcher.joblib_launcher")
    points = []

    def launch(self, hydra_jobs, initial_job_idx):
        loader = self.hydra_context.config_loader
        points.extend(loader.load_sweep_config(self.config, list(job)) for job in hydra_jobs)
        raise RuntimeError("no workers")

    def run(name):
        printed = cli(f"+sweep={name}", "hydra/launcher=joblib", status=1)
        assert f"\n{len(points)} failed:" in printed
        return points

    monkeypatch.setattr(plugin.JoblibLauncher, "launch", launch)
    return run


def test_otfs_and_ofdm_are_swept_at_each_speed_with_and_without_pilots(launched):
    points = [job_of(plain_settings(config), []).settings() for config in launched("otfs_vs_ofdm")]
    assert {keys["solver"] for keys in points} == {"fast"}
    assert len({(keys["scheme"], keys["speed_kmh"], keys["csi"]) for keys in points}) == 2 * 3 * 2


def test_the_paper_computes_each_shared_point_once(launched):
    requests = [point for sweep in read_sweeps("paper", []) for point in sweep.points]
    assert (len(requests), len(launched("paper"))) == (57, 47)


def test_each_layout_of_pilots_is_swept_with_and_without_rounds(launched):
    points = [job_of(plain_settings(config), []).settings() for config in launched("pilots")]
    layouts = {(keys["scheme"], keys["pilot_layout"]) for keys in points}
    assert {scheme for scheme, layout in layouts if layout == "superimposed"} == {
        scheme for scheme, layout in layouts if layout != "superimposed"
    }
    assert len(points) == 2 * 2 * len(layouts) == 24
