"""A run is never lost, mixed up with another, or made from options that did nothing. The data are simulated."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.inference.earlier_seasons import seasons_of
from bayes_epi.series.own_total import own_total

CASES = Path(__file__).parent / "cases"
MODEL, DATA, REGIONS = (CASES / name for name in ("plain.toml", "plain.csv", "five.csv"))
LSQ = {"method": "lsq", "starts": 1, "seed": 1, "progress": False}
POSIX = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="it needs a device that is always full")


def fit_regions(out, model=MODEL):
    return be.fit_groups(model, REGIONS, "region", reading={"where": {"region": ["a", "b"]}}, out=out, **LSQ)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    be.fit(MODEL, DATA, method="laplace", draws=100, seed=1, progress=False).save(folder / "run")
    be.forecast_groups(fit_regions(folder / "batch"), 7, progress=False)
    return folder


@pytest.fixture
def run(saved, tmp_path):
    return shutil.copytree(saved / "run", tmp_path / "run")


@pytest.fixture
def batch(saved, tmp_path):
    return shutil.copytree(saved / "batch", tmp_path / "batch")


@contextmanager
def another_command_in(folder):
    """It is killed at the end, with a draft half written."""
    program = f"""
from pathlib import Path
from bayes_epi.folders import new_folder
with new_folder(Path({str(folder)!r}), force=True) as draft:
    (draft / "half.csv").touch()
    print(flush=True)
    input()
"""
    with subprocess.Popen(
        [sys.executable, "-c", program], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as other:
        other.stdout.readline()
        try:
            yield
        finally:
            other.kill()


def test_a_folder_that_is_being_written_is_refused_until_its_writer_dies(batch):
    with another_command_in(batch):
        with pytest.raises(be.InputError, match="another command is writing"):
            fit_regions(batch)
        with pytest.raises(be.InputError, match="another command is writing"):
            be.forecast_groups(batch, 7)
    assert fit_regions(batch).trusted and not list(batch.glob(".*"))


def test_a_batch_holds_its_folder_for_as_long_as_it_runs(tmp_path, monkeypatch):
    from bayes_epi.batch import groups

    def try_from_another_process(*_):
        program = f"import pathlib, bayes_epi.folders as f; f.check_destination(pathlib.Path({str(tmp_path)!r}), True)"
        raise RuntimeError(
            subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
        )

    monkeypatch.setattr(groups, "run_locally", try_from_another_process)
    with pytest.raises(RuntimeError, match="another command is writing"):
        fit_regions(tmp_path)


@pytest.mark.parametrize("exists", [True, False])
def test_what_a_kill_leaves_is_cleared(run, tmp_path, exists):
    target = tmp_path / "place/out"
    (target if exists else target.parent).mkdir(parents=True)
    with another_command_in(target):
        pass
    assert list(target.parent.rglob(".*.partial"))
    be.load_fit(run).save(target)
    assert not list(target.parent.rglob(".*"))


def test_repeating_a_batch_deletes_nothing(batch):
    before = {path: path.read_bytes() for path in batch.rglob("forecast*")}
    fit_regions(batch)
    assert batch / "forecast.csv" in before and before == {path: path.read_bytes() for path in before}


def edit(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))


DAMAGE = {
    "model.toml": lambda path: edit(path, b"I / 5", b"I / 2"),
    "data.csv": lambda path: path.write_text("".join(path.read_text().splitlines(True)[:-5])),
    "data.csv.json": lambda path: edit(path, b"13", b"31"),
    "posterior.nc": lambda path: edit(path, path.read_bytes()[-9000:-5000], bytes(4000)),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_changed_file_is_named(run, name):
    DAMAGE[name](run / name)
    with pytest.raises(be.InputError, match=f"{name} is missing, damaged or has been changed"):
        be.forecast(run, 7)


def test_other_line_ends_are_no_change(run):
    for name in ("model.toml", "data.csv", "data.csv.json", "run.json"):
        (run / name).write_bytes((run / name).read_bytes().replace(b"\n", b"\r\n"))
    assert len(be.load_fit(run).observed["cases"]) == len(pd.read_csv(DATA))


def test_a_batch_redoes_a_changed_group_and_drops_the_forecast_that_held_it(batch):
    DAMAGE["model.toml"](batch / "a/model.toml")
    assert "I / 5" in fit_regions(batch)["a"].model.to_toml()
    assert (batch / "b/forecast.csv").exists() and not (batch / "forecast.csv").exists()


@POSIX
def test_a_full_disk_gives_a_message_and_the_draws_are_kept(run, tmp_path):
    program = f"""
import resource, bayes_epi as be
fit = be.load_fit({str(run)!r})
resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
fit.save({str(tmp_path / "out")!r})
"""
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, env=environment)
    assert ended.returncode == 1 and "writing failed (File too large)" in ended.stderr
    (draws,) = tmp_path.glob("bayes-epi-rescued-*/draws.npz")
    np.testing.assert_array_equal(np.load(draws)["R0"], be.load_fit(run).draws()["R0"])


@POSIX
def test_a_full_standard_output_gives_a_message():
    with open("/dev/full", "w") as full:
        arguments = [sys.executable, "-m", "bayes_epi", "data", DATA]
        ended = subprocess.run(arguments, stdout=full, stderr=subprocess.PIPE, text=True)
    assert ended.returncode == 2 and "No space left" in ended.stderr and "Traceback" not in ended.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("fit --weights mean", "--weights has no effect on nuts"),
        ("fit --optimiser tnc", "--optimiser has no effect on nuts"),
        ("fit --method lsq --draws 50", "--draws has no effect on lsq"),
        ("fit --method laplace --tune 50", "--tune has no effect on laplace"),
        ("fit --stochastic --target-accept 0.9", "--target-accept has no effect on particle_mcmc"),
        ("fit --by region --method lsq --chains 2", "--chains has no effect on lsq"),
        ("fit --by region --population N --set N=5", "--set N has no effect"),
        ("backtest --origins 2024-01-20 --method lsq --draws 50", "--draws has no effect on lsq"),
        ("compare --methods lsq --chains 2", "--chains has no effect on lsq"),
        ("compare MODEL --methods lsq", "--methods is for one model"),
        ("compare MODEL --bootstrap 5", "--bootstrap is for one model"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(command, flags, message):
    verb, *rest = (MODEL if word == "MODEL" else word for word in flags.split())
    status, _, told = command(verb, MODEL, DATA, *rest)
    assert status == 2 and message in told


@pytest.mark.parametrize("verb", ["compare", "sensitivity"])
def test_chance_is_never_dropped(command, verb):
    status, _, told = command(verb, Path(__file__).parents[1] / "fixtures/chance_format_2")
    assert status == 2 and "has chance" in told


def test_a_tables_own_total_is_not_added_to_its_parts():
    regions = be.fit_groups(CASES / "counts.toml", CASES / "two_states_and_us.csv", "location", **LSQ)
    ahead = be.forecast_groups(regions, 7, progress=False)
    assert ahead.samples[""].equals(ahead.samples["US"])
    assert "total_among_groups" in [note.code for note in ahead.warnings]


def test_a_region_whose_sum_is_the_others_by_chance_is_no_total():
    rows = {"a": [10, 20, 30], "b": [5, 5, 5]}
    assert own_total({k: pd.Series(v) for k, v in (rows | {"c": [15, 25, 35]}).items()}) == "c"
    assert own_total({k: pd.Series(v) for k, v in (rows | {"c": [35, 25, 15]}).items()}) is None


def test_where_leaves_values_out(command):
    source = CASES / "two_states_and_us.csv"
    status, printed, _ = command("data", source, "--where", "location!=US", "--where", "location!=01")
    table = pd.read_csv(source, dtype={"location": str})
    expected = table.query("location not in ['US', '01']")["cases"].tolist()
    assert status == 0 and [float(line.split(",")[2]) for line in printed.split()[1:]] == expected
    groups = be.series.read_groups(source, "location", where={"location !=": "US"})
    assert groups.keys() == set(table["location"]) - {"US"}


def test_a_region_without_history_takes_the_others_peak_at_its_own_size():
    dates = pd.date_range("2021-07-03", periods=130, freq="7D")
    curve = 20 + 1000 * np.exp(-0.5 * (((np.arange(130) + 0.5) % 52.18 - 27) / 4) ** 2)
    table = pd.DataFrame({"date": dates, "cases": curve.round()})
    regions = {"old": be.read_data(table.assign(cases=3 * table["cases"])), "new": be.read_data(table[-12:])}
    peaks = seasons_of(regions, "cases", is_count=True).peaks
    assert peaks == pytest.approx({"old": 3 * curve.max() / 7, "new": curve.max() / 7}, rel=0.02)
