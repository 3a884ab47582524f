"""Real-time backtests of `surveillance_flu`, scored on the same targets as the FluSight ensemble.

The model was tuned on 2024/25 alone. `pytest -s` prints the figures of docs/influenza.md. If BAYES_EPI_BACKTESTS names
a folder, the backtests are kept there, and those that are already there are not run again.
"""

import json
import os
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.model import parse_model

FLUSIGHT = Path(os.environ.get("BAYES_EPI_DATA", "missing")) / "flusight"
pytestmark = pytest.mark.skipif(
    not FLUSIGHT.is_dir(), reason="BAYES_EPI_DATA does not name the reference data"
)
# Too few to pass for converged, and so no fit is run again. The default would take three times as long.
DRAWS = 200
# California, Florida, Illinois, Minnesota, New Mexico, New York, Texas and Washington.
EIGHT_STATES = ["06", "12", "17", "27", "35", "36", "48", "53"]


@cache
def table(name):
    rows = pd.read_csv(FLUSIGHT / name, dtype={"location": str})
    return rows[rows["location"] != "US"]


def origins_of(first_year):
    origins = table("hub_scores.csv")["origin"]
    return sorted(set(origins[origins.between(f"{first_year}-08", f"{first_year + 1}-08")]))


def mean_scores(model, versions, origins, folder, **options):
    """Over the targets that the hub scored, and relative to its baseline."""
    reading, people = {"as_of": "as_of"}, FLUSIGHT / "locations.csv"
    options |= {"origins": origins, "days": 28, "weekly": True, "seed": 1, "out": folder}
    be.backtest_groups(model, versions, "location", reading=reading, population=people, **options)
    places = sorted(set(versions["location"]))
    ours = pd.concat(pd.read_csv(folder / place / "scored.csv").assign(location=place) for place in places)
    ours = ours[ours["forecaster"] == "model"].drop(columns=["baseline_wis", "baseline_log_wis"])
    rows = ours.merge(table("hub_scores.csv"), on=["origin", "location", "date"])
    means, refits = rows.mean(numeric_only=True), pd.read_csv(folder / places[0] / "refits.csv")
    for score in ("wis", "log_wis"):
        means[[score, f"ensemble_{score}"]] /= means[f"baseline_{score}"]
    print(
        f"\n{len(rows):,} targets\n{means.filter(regex='^(ensemble|wis|log|coverage)').round(3).to_string()}"
    )
    print(f"{refits['converged'].sum()} of {len(refits)} converged in {places[0]}")
    print(f"Median CPU seconds: {refits['cpu_seconds'].median():.0f}")
    return means


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    return Path(os.environ.get("BAYES_EPI_BACKTESTS") or tmp_path_factory.mktemp("backtests"))


@pytest.fixture(scope="module", params=[2023, 2024], ids=["2023-24", "2024-25"])
def season(request, kept):
    versions, origins = table("admissions_versions.csv"), origins_of(request.param)
    return mean_scores(
        "surveillance_flu",
        versions,
        origins,
        kept / f"flu_{request.param}",
        joint=True,
        draws=DRAWS,
        chains=2,
    )


def test_it_scores_as_well_as_the_ensemble(season):
    assert season["wis"] <= season["ensemble_wis"] and season["log_wis"] <= season["ensemble_log_wis"]


def test_its_95_percent_bands_cover(season):
    assert season["coverage_95"] >= 0.9


@pytest.mark.xfail(reason="in 2023/24 they hold 97.7%; see docs/influenza.md")
def test_its_95_percent_bands_are_not_too_wide(season):
    assert season["coverage_95"] <= 0.97


@pytest.fixture(scope="module")
def one_place(kept):
    """The scores without a history, by the first release's model and by today's."""
    saved = json.loads(
        (Path(__file__).parents[1] / "tests/fixtures/format_1/densities.json").read_text("utf-8")
    )
    released = parse_model(saved["surveillance_flu"]["model"], "released")
    versions = table("admissions_versions.csv").query("location in @EIGHT_STATES and date >= '2024-09-01'")
    return [
        mean_scores(
            model.set({"admissions.revisions": False}),
            versions,
            origins_of(2024)[::2],
            kept / f"alone_{model.name}",
            least_squares=False,
        )
        for model in (released, be.load_model("surveillance_flu"))
    ]


MISSED = pytest.mark.xfail(reason="it is 0.002 worse on the natural scale; see docs/influenza.md")


@pytest.mark.parametrize("score", [pytest.param("wis", marks=MISSED), "log_wis"])
def test_one_place_without_a_history_is_no_worse_than_by_the_first_release(one_place, score):
    then, now = one_place
    assert now[score] <= then[score]


def test_a_joint_forecast_passes_the_hub_s_own_rules():
    versions = table("admissions_versions.csv").query("location in @EIGHT_STATES and as_of <= '2025-01-11'")
    options = {"reading": {"as_of": "as_of"}, "population": FLUSIGHT / "locations.csv", "retry": False}
    batch = be.fit_groups(
        "surveillance_flu", versions, "location", joint=True, draws=DRAWS, seed=1, **options
    )
    ahead, hub = be.forecast_groups(batch, 28, weekly=True), FLUSIGHT / "tasks.json"
    targets = {"admissions": "wk inc flu hosp"}
    rows = ahead.to_hubverse({"reference_date": "{origin+7}", "horizon": "{horizon-1}"}, targets, hub=hub)
    assert set(rows["reference_date"]) == {"2025-01-18"} and set(rows["location"]) == set(EIGHT_STATES)
    # FluSight asks for 23 quantiles and 100 paths.
    sizes = rows.groupby(["output_type", "location", "horizon"]).size()
    assert set(sizes["quantile"]) == {23} and set(sizes["sample"]) == {100}
    with pytest.raises(be.InputError, match="Sunday"):
        ahead.to_hubverse({"reference_date": "{origin+1}"}, targets, hub=hub)
