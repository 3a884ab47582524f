"""Ensembles, forecasts of a whole batch, and files for a hub. The hub and all data are made up."""

import json

import numpy as np
import pandas as pd
import pytest

import bayes_epi as be

SATURDAYS = [f"{day:%Y-%m-%d}" for day in pd.date_range("2020-03-21", periods=9, freq="7D")]
FROM_NEXT_WEEK = {"reference_date": "{origin+7}", "horizon": "{horizon-1}"}
TARGET = {"cases": "wk inc case"}


def hub(**changes):
    choices = {
        "reference_date": SATURDAYS[:5],
        "target": ["wk inc case"],
        "horizon": [-1, 0, 1],
        "location": ["all", "01", "02"],
        "target_end_date": SATURDAYS,
    }
    limits = {"min_samples_per_task": 20, "max_samples_per_task": 20}
    task = {
        "task_ids": {name: {"required": None, "optional": values} for name, values in choices.items()}
        | changes,
        "output_type": {
            "quantile": {"output_type_id": {"required": [0.005, 0.5, 0.9]}, "value": {"minimum": 0}},
            "sample": {
                "output_type_id_params": limits | {"compound_taskid_set": ["reference_date", "location"]},
                "value": {"type": "integer"},
            },
        },
        "target_metadata": [{"time_unit": "week"}],
    }
    return {"rounds": [{"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}]}


@pytest.fixture(scope="module")
def batch(sir, tmp_path_factory):
    """Two towns up to Saturday 2020-03-28, which share a noisy transmission rate."""
    model = sir.set({"beta.random_walk": {"sd": 0.2}, "N.assumed": True})
    towns = {name: be.simulate_data(sir, 27, seed=int(name)) for name in ("01", "02")}
    options = {"method": "laplace", "draws": 100, "workers": 1, "seed": 1, "progress": False}
    return be.fit_groups(model, towns, share=["beta"], out=tmp_path_factory.mktemp("batch"), **options)


@pytest.fixture(scope="module")
def ahead(batch):
    return be.forecast_groups(batch, 14, weekly=True, paths=400, workers=1, progress=False)


@pytest.mark.parametrize("page", ["report.html", "forecast.html"])
def test_an_overview_names_what_the_model_assumes(ahead, page):
    assert "The model assumes a value for N" in (ahead.folder / page).read_text(encoding="utf-8")


def test_the_total_is_summed_path_by_path_and_keeps_what_the_groups_share(ahead):
    total, first, second = (ahead.samples[name]["cases"].to_numpy() for name in ("", "01", "02"))
    assert np.array_equal(total, first + second)
    assert np.corrcoef(first[:, 1], second[:, 1])[0, 1] > 0.8
    assert "independent_totals" not in [note.code for note in ahead.warnings]
    saved = pd.read_csv(ahead.folder / "forecast.csv", dtype={"group": str}, keep_default_na=False)
    median = saved.query("group == '' and quantile == 0.5 and stream == 'cases'")["value"]
    assert median.tolist() == np.sort(total, axis=0)[199].tolist()
    assert (ahead.folder / "01" / "forecast.csv").is_file()
    assert "01/report.html" in (ahead.folder / "forecast.html").read_text(encoding="utf-8")


def test_one_file_has_every_location_with_the_hub_s_levels_and_samples(ahead):
    table = ahead.to_hubverse(FROM_NEXT_WEEK, TARGET, hub=hub(), total="all")
    quantiles, samples = (table[table["output_type"] == kind] for kind in ("quantile", "sample"))
    assert set(table["reference_date"]) == {"2020-04-04"} and set(table["horizon"]) == {"0", "1"}
    assert len(quantiles) == 3 * 2 * 3 and len(samples) == 3 * 2 * 20
    row = quantiles.query("location == '02' and horizon == '1' and output_type_id == 0.9")
    assert row["value"].item() == np.sort(ahead.samples["02"]["cases"][:, 1])[359]
    assert samples.groupby("output_type_id")["location"].nunique().eq(1).all()
    assert samples.groupby("output_type_id").size().eq(2).all()
    paths = {name: rows["value"].to_numpy() for name, rows in samples.groupby("location")}
    assert np.array_equal(paths["all"], paths["01"] + paths["02"])
    lines = ahead.save_hubverse(table).read_text(encoding="utf-8-sig").splitlines()
    assert lines[-1].startswith("2020-04-04,wk inc case,1,02,2020-04-11,sample,60,")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"tasks": {}}, "no horizon 2, only -1, 0, 1"),
        ({"tasks": {"horizon": "{horizon-1}"}}, "not `horizon` steps after reference_date"),
        ({"tasks": FROM_NEXT_WEEK | {"reference_date": "{origin+70}"}}, "The nearest is 2020-04-18"),
        ({"tasks": FROM_NEXT_WEEK | {"age": "all"}}, 'no column "age"'),
        ({"targets": {"ill": "beds"}}, 'no target "beds"'),
        ({"total": "US"}, 'no location "US"'),
        ({"total": "01"}, "count twice"),
        ({"samples": 5}, "20"),
        ({"hub": hub(location={"required": ["01", "02", "04"]})}, "requires location 04"),
        ({"hub": hub(age={"required": ["0-17"]})}, "needs the column age"),
        ({"hub": {"rounds": [{"round_id": "a"}]}}, "rounds.0.model_tasks"),
    ],
)
def test_what_the_hub_would_refuse(ahead, keywords, message):
    with pytest.raises(be.InputError, match=message):
        ahead.to_hubverse(**{"tasks": FROM_NEXT_WEEK, "targets": TARGET, "hub": hub()} | keywords)


def test_a_sunday_is_refused_where_only_saturdays_pass(early):
    tasks = FROM_NEXT_WEEK | {"location": "01"}
    with pytest.raises(be.InputError, match="2020-04-05 is a Sunday, and it takes only a Saturday"):
        be.forecast(early, 7, weekly=True, paths=100).to_hubverse(tasks, TARGET, hub=hub())
    with pytest.raises(be.InputError, match="counts by the week"):
        be.forecast(early, 2, paths=100).to_hubverse(tasks, TARGET, hub=hub())


def test_the_command_forecasts_a_batch_for_a_hub(batch, command, tmp_path):
    folder, tasks = batch.save(tmp_path / "batch"), tmp_path / "tasks.json"
    tasks.write_text(json.dumps(hub()), encoding="utf-16")
    flags = ["--days", "7", "--weekly", "--paths", "100", "--workers", "1", "--target", "cases=wk inc case"]
    status, _, told = command("forecast", folder, *flags, "--hub", tasks, "--total", "all")
    assert status == 0, told
    table = pd.read_csv(folder / "forecast_hubverse.csv", dtype=str)
    assert set(table["location"]) == {"all", "01", "02"} and set(table["target_end_date"]) == {"2020-04-04"}


@pytest.fixture(scope="module")
def slower(known_fit, sir, early):
    return known_fit(sir.set({"beta.value": 0.3}), early.data)


def test_an_ensemble_pools_paths_and_does_not_average_them(early, slower, tmp_path):
    both = be.forecast([early, slower], 7, paths=400, capacity={"ill": 2e4})
    alone = [be.forecast(fit, 7, paths=200, capacity={"ill": 2e4}) for fit in (early, slower)]
    pooled = np.concatenate([each.samples["cases"] for each in alone])
    assert np.array_equal(both.samples["cases"], pooled)
    assert [each.capacities()["probability"].item() for each in (*alone, both)] == [1, 0, 0.5]
    folder = both.save(tmp_path / "ensemble")
    assert "equal share" in (folder / "report.html").read_text(encoding="utf-8")
    with pytest.raises(be.InputError, match="holds a fit"):
        both.save(early.save(tmp_path / "run"), force=True)


def test_an_ensemble_needs_one_last_day(early, known_fit, sir):
    with pytest.raises(be.InputError, match="end on different days"):
        be.forecast([early, known_fit(sir, early.data.until("2020-03-20"))], 7)


def test_a_backtest_scores_the_ensemble_and_each_member(sir, early):
    cases_only = sir.replace(observations={"cases": sir.to_dict()["observations"]["cases"]})
    models = [sir, cases_only.set(gamma=0.5, beta="LogNormal(mu=-1.2, sigma=0.001)")]
    options = {"method": "laplace", "least_squares": False, "seed": 1, "progress": False}
    both, first = (be.backtest(each, early.data, ["2020-03-22"], 3, **options) for each in (models, sir))
    assert both.streams == ("cases",) and "not_in_ensemble" in [note.code for note in both.warnings]
    levels = both.quantiles.groupby(["forecaster", "quantile"])["value"].last()
    high, low = (f"{name} alone" for name in both.refits["model"])
    assert levels[high].equals(first.forecasts.query("stream == 'cases'").groupby("quantile")["value"].last())
    # The members do not overlap, so each one's median is a quartile of the whole.
    assert levels[low, 0.99] < levels[high, 0.01]
    assert levels["model", 0.25] == levels[low, 0.5] and levels["model", 0.75] == levels[high, 0.5]


def test_a_joint_backtest_takes_an_ensemble(sir, early):
    towns = {"a": early.data, "b": be.simulate_data(sir, 28, seed=2)}
    options = {"method": "laplace", "draws": 100, "workers": 1, "seed": 1, "progress": False}
    batch = be.backtest_groups(
        [sir, sir.set(gamma=0.25)], towns, origins="2020-03-22", days=2, pool="beta", **options
    )
    assert batch.summary().query("group == ''")["forecaster"].nunique() == 4


def test_a_hub_may_write_its_horizons_with_a_decimal_point(ahead):
    pointed = hub(horizon={"required": None, "optional": [-1.0, 0.0, 1.0]})
    assert set(ahead.to_hubverse(FROM_NEXT_WEEK, TARGET, hub=pointed)["horizon"]) == {"0", "1"}


def test_the_past_of_undated_groups_is_in_day_numbers_like_their_forecast():
    model = be.load_model("sir").set(N=10_000, gamma=0.25)
    towns = {name: be.simulate_data(model, 20, seed=int(name)) for name in ("1", "2")}
    batch = be.fit_groups(model, towns, method="lsq", workers=1, seed=1, progress=False)
    total = be.forecast_groups(batch, 3, workers=1, progress=False).regions[""]
    assert [*total.past.index, *total.samples.indexes["date"]] == list(range(1, 24))
