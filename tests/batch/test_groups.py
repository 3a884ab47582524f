"""The regions are simulated: the boarding school's own counts, scaled."""

import inspect
import io
import json
import re
import shutil
from urllib.parse import unquote

import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.batch import groups
from bayes_epi.plain_text import folder_name, original_text
from bayes_epi.workers.pool import Outcome

SCRIPT, ESCAPE = "<script>alert(1)</script> $x^$", "=1+1/../../../up"
SIZES = {"north": 763, "NORTH": 1500, SCRIPT: 900, ESCAPE: 3000}
SMALL = {"chains": 2, "draws": 60, "tune": 60, "starts": 2, "retry": False}
QUIET = {"by": "region", "population": "size", "progress": False}


def regions(sizes):
    school = be.read_data("boarding_school").series("in_bed")
    parts = [
        pd.DataFrame({"region": name, "size": size, "in_bed": (school * size / 763).round()})
        for name, size in sizes.items()
    ]
    return pd.concat(parts).reset_index()


@pytest.fixture(scope="module")
def table():
    frame = regions(SIZES | {"broken": 763})
    frame.loc[frame["region"] == "broken", "in_bed"] += 0.5
    return frame


@pytest.fixture(scope="module")
def batch(table, tmp_path_factory):
    """Done in a real worker process."""
    out = tmp_path_factory.mktemp("nest") / "a" / "b" / "batch"
    return be.fit_groups("boarding_school", table, out=out, workers=1, seed=5, **QUIET, **SMALL)


@pytest.fixture
def copy(batch, tmp_path):
    return shutil.copytree(batch.folder, tmp_path / "copy")


@pytest.fixture
def ran(monkeypatch):
    """Runs jobs in this process, to save starting one, and lists them. `ran.instead` overrides a group's."""

    class Names(list):
        def __init__(self):
            self.instead = {}

    def run(calls, *_):
        for name, call in calls.items():
            names.append(name)
            if names.instead.get(name) is KeyboardInterrupt:
                raise KeyboardInterrupt
            try:
                yield name, names.instead.get(name) or Outcome("done", call())
            except be.InputError as error:
                yield name, Outcome("refused", str(error))

    names = Names()
    monkeypatch.setattr(groups, "run_locally", run)
    return names


def test_a_group_equals_a_single_fit_with_its_seed_and_population(batch, table):
    fit = batch["NORTH"]
    data = be.read_data(table, where={"region": "NORTH"}, wanted=["in_bed"])
    alone = be.fit(be.load_model("boarding_school").set(N=1500), data, seed=fit.seed, progress=False, **SMALL)
    rows = batch.summary().query("group == 'NORTH'").drop(columns="group").set_index("name")
    pd.testing.assert_frame_equal(rows, alone.summary(), check_exact=True)
    assert len({batch[name].seed for name in SIZES}) == len(SIZES)


def test_a_bad_group_is_named_and_the_rest_are_ranked(batch):
    assert batch.groups["status"].tolist() == ["done"] * 4 + ["refused"]
    assert batch.groups["Rt"][:4].is_monotonic_decreasing
    assert batch.warnings[-1].message.startswith("broken:") and "whole number" in batch.warnings[-1].message
    top = batch.groups.iloc[0]
    assert top["Rt"] == batch[top["group"]].posterior["Rt"].isel(date=-1).median()
    assert top["date"] == "1978-02-04" and top["probability_growing"] == 0
    with pytest.raises(be.InputError, match="no result"):
        batch["broken"]


def test_hostile_names_stay_text(batch):
    assert all(batch.folder in path.parents for path in batch.folder.parents[2].rglob("*") if path.is_file())
    written = pd.read_csv(batch.folder / "summary.csv")["group"]
    assert not written.str.startswith("=").any() and set(written.map(original_text)) == set(SIZES)
    page = (batch.folder / "report.html").read_text(encoding="utf-8")
    assert "<script>" not in page and "&lt;script&gt;" in page
    links = {unquote(link) for link in re.findall(r'href="([^"]+)"', page)}
    assert len({link.lower() for link in links}) == 4 and all(
        (batch.folder / link).is_file() for link in links
    )


def test_resuming_does_only_what_is_missing_and_recalls_the_seed(batch, table, copy, ran):
    shutil.rmtree(copy / "north")
    (copy / folder_name(SCRIPT) / "posterior.nc").unlink()
    reordered = table.sort_values("region", kind="stable")
    resumed = be.fit_groups("boarding_school", reordered, out=copy, **QUIET, **SMALL)
    assert sorted(ran) == [SCRIPT, "broken", "north"]
    first, second = (each.summary().set_index(["group", "name"]).sort_index() for each in (batch, resumed))
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_an_interrupt_keeps_what_is_finished(table, tmp_path, ran):
    ran.instead |= {"NORTH": Outcome("timeout", "Too slow."), SCRIPT: KeyboardInterrupt}
    with pytest.raises(KeyboardInterrupt):
        be.fit_groups("boarding_school", table, out=tmp_path, **QUIET, **SMALL)
    assert pd.read_csv(tmp_path / "groups.csv")["status"].tolist() == ["done", "timeout"] + ["pending"] * 3
    assert "timed out" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert be.load_fit(tmp_path / "north").model.values["N"] == 763


def test_other_results_are_replaced_only_by_force(table, copy, ran):
    revised = table.copy()
    revised.loc[3, "in_bed"] += 1
    before = (copy / "summary.csv").read_bytes()
    for frame, more, what in (
        (revised, {}, "data"),
        (table, {"seed": 6}, "seed"),
        (table, {"tune": 70}, "options"),
    ):
        with pytest.raises(be.InputError, match=f"difference in the {what}.*force=True"):
            be.fit_groups("boarding_school", frame, out=copy, **QUIET, **SMALL | more)
    assert not ran and (copy / "summary.csv").read_bytes() == before
    (copy / "north" / "notes.txt").write_text("mine")
    be.fit_groups("boarding_school", revised, out=copy, force=True, **QUIET, **SMALL)
    assert ran == ["north", "broken"] and (copy / "north" / "notes.txt").read_text() == "mine"


def test_a_damaged_group_is_redone(table, copy, ran):
    (copy / "north" / "run.json").write_text("{")
    resumed = be.fit_groups("boarding_school", table, out=copy, **QUIET, **SMALL)
    assert ran == ["north", "broken"] and "north" in set(resumed.summary()["group"])


def test_the_command_resumes_the_functions_batch(table, copy, tmp_path, ran, command):
    table.to_csv(tmp_path / "regions.csv", index=False)
    flags = ["--by=region", "--population=size", "--chains=2", "--draws=60", "--tune=60", "--starts=2"]
    arguments = ["fit", "boarding_school", tmp_path / "regions.csv", *flags, "--no-retry", "--out", copy]
    status, out, err = command(*arguments)
    assert status == 0 and ran == ["broken"] and "4 finished earlier" in err and "(refused): broken" in err
    assert out == (copy / "summary.csv").read_text(encoding="utf-8")
    assert list(pd.read_csv(io.StringIO(out)).columns[:3]) == ["group", "name", "estimate"]
    assert command(*arguments, "--strict")[0] == 3


def test_least_squares_without_a_folder(ran):
    data = {"only": be.read_data("boarding_school")}
    result = be.fit_groups("boarding_school", data, method="lsq", starts=2, progress=False)
    assert result["only"].method == "lsq" and result.groups["probability_growing"].isna().all()
    assert "without intervals" in (result.folder / "report.html").read_text(encoding="utf-8")


def test_a_saved_batch_outlives_its_temporary_folder_and_resumes(tmp_path, ran):
    data, options = (
        {"only": be.read_data("boarding_school")},
        {"method": "lsq", "starts": 2, "progress": False},
    )
    result = be.fit_groups("boarding_school", data, **options)
    summary, saved = result.summary(), result.save(tmp_path / "kept")
    shutil.rmtree(result.folder)
    resumed = be.fit_groups("boarding_school", data, out=saved, **options)
    assert ran == ["only"]
    pd.testing.assert_frame_equal(resumed.summary(), summary)


def test_saving_replaces_only_by_force_and_only_results(batch, copy, tmp_path):
    for name in ("forecast.csv", "notes.txt"):
        (copy / "north" / name).write_text("earlier")
    with pytest.raises(be.InputError, match="not empty"):
        batch.save(copy)
    batch.save(copy, force=True)
    assert (copy / "north/notes.txt").exists() and not (copy / "north/forecast.csv").exists()
    with pytest.raises(be.InputError, match="holds a single fit"):
        batch.save(copy / "north", force=True)
    with pytest.raises(be.InputError, match="already in"):
        batch.save(batch.folder / "inside")
    (tmp_path / "mine/north").mkdir(parents=True)
    (tmp_path / "mine/north/data.csv").write_text("mine")
    with pytest.raises(be.InputError, match="may be your original"):
        batch.save(tmp_path / "mine", force=True)


@pytest.mark.parametrize(("many", "one"), [(be.fit_groups, be.fit), (be.backtest_groups, be.backtest)])
def test_a_batch_takes_each_keyword_of_its_verb_with_the_same_default(many, one):
    assert inspect.unwrap(one).__kwdefaults__.items() <= many.__kwdefaults__.items()


@pytest.mark.parametrize("function", [be.fit_groups, be.backtest_groups, be.reproduce])
def test_each_argument_is_documented(function):
    documented = re.findall(r"^    (\w+): ", inspect.getdoc(function), flags=re.MULTILINE)
    assert documented == list(inspect.signature(function).parameters)


def test_the_command_names_flags_where_python_names_keywords(command):
    status, _, err = command("fit", "boarding_school", "--by=region", "--workers=0")
    assert status == 2 and "--workers is 0" in err


def test_backtests_are_joined(tmp_path, ran, command):
    regions({"a": 763, "b": 1500}).to_csv(tmp_path / "regions.csv", index=False)
    flags = ["--by=region", "--population=size", "--origins=1978-01-30", "--days=3", "--method=laplace"]
    out = tmp_path / "out"
    assert command("backtest", "boarding_school", tmp_path / "regions.csv", *flags, "--out", out)[0] == 0
    for file in ("scores.csv", "forecasts.csv"):
        joined = pd.read_csv(out / file).query("group == 'b'").drop(columns="group").reset_index(drop=True)
        pd.testing.assert_frame_equal(joined, pd.read_csv(out / "b" / file))
    assert 'href="a/report.html"' in (out / "report.html").read_text(encoding="utf-8")
    assert json.loads((out / "batch.json").read_text())["command"] == "backtest"
    with pytest.raises(be.InputError, match="holds a backtest"):
        be.fit_groups("boarding_school", tmp_path / "regions.csv", "region", out=out, force=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "regoin"}, 'Did you mean "region"'),
        ({"by": None}, 'by="COLUMN"'),
        ({"workers": 0}, "`workers` is 0"),
        ({"timeout": float("nan")}, "`timeout` is nan"),
        ({"workers": 2, "scheduler": ""}, "Leave one of them out"),
        ({"method": "nut"}, 'Did you mean "nuts"'),
        ({"draws": 0}, "draws`? is 0"),
        ({"population": "sise"}, 'Did you mean "size"'),
        ({"population": {"elsewhere": 5}}, "None of the 5 groups.*no size"),
        ({"population_parameter": "M"}, 'no parameter "M"'),
        (
            {"model": "seir", "population": None, "reading": {"streams": {"cases": "in_bed"}}},
            'population="COLUMN"',
        ),
    ],
)
def test_bad_options_are_refused_before_any_work(table, tmp_path, ran, options, message):
    with pytest.raises(be.InputError, match=message):
        be.fit_groups(
            **{"model": "boarding_school", "data": table, "out": tmp_path / "out", **QUIET, **options}
        )
    assert not ran and not (tmp_path / "out").exists()


def test_somebody_elses_folder_is_refused(table, tmp_path, ran):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(be.InputError, match="not empty"):
        be.fit_groups("boarding_school", table, out=tmp_path, **QUIET)
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_batch_flags_need_by(command):
    status, _, err = command("fit", "boarding_school", "--timeout", "5")
    assert status == 2 and "Add --by COLUMN" in err


def test_the_overview_says_why_there_is_no_final_size(table, tmp_path, ran):
    be.fit_groups("boarding_school", table, out=tmp_path / "plain", method="lsq", starts=1, seed=1, **QUIET)
    assert "About the figures" not in (tmp_path / "plain/report.html").read_text(encoding="utf-8")
    school = be.load_model("boarding_school")
    flows = school.to_dict()["flows"] | {"waning": {"from": "R", "to": "S", "rate": "0.001 * R"}}
    be.fit_groups(
        school.replace(flows=flows), table, out=tmp_path / "waning", method="lsq", starts=1, seed=1, **QUIET
    )
    assert "final_size: There is none" in (tmp_path / "waning/report.html").read_text(encoding="utf-8")
