"""Fits to simulated versions of daily counts, whose final values are known."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayes_epi as be
from bayes_epi.forecasting.regions import RegionPaths
from bayes_epi.inference.problem import Problem

DAY = pd.Timedelta(days=1)
LATE, OVER = [0.3, 0.6, 0.8, 1], [1.6, 1.3, 1.1, 1]


def versions(final, shares, seed=0):
    """Cases arrive late at random, or false ones are withdrawn at random."""
    rng, counts = np.random.default_rng(seed), final.to_numpy().astype(int)
    if shares[0] < 1:
        values = rng.multinomial(counts, np.diff(shares, prepend=0)).cumsum(axis=1)
    else:
        false = rng.poisson(counts[:, None] * -np.diff(shares, append=1))
        values = counts[:, None] + false[:, ::-1].cumsum(axis=1)[:, ::-1]
    table = pd.concat(
        pd.DataFrame({"date": final.index, "as_of": final.index + age * DAY, final.name: own})
        for age, own in enumerate(values.T)
    )
    return table[table["as_of"] <= final.index[-1]].reset_index(drop=True)


def read(final, shares):
    return be.read_data(versions(final, shares), as_of="as_of")


def fitted(model, data, method="laplace"):
    size = {} if method == "lsq" else {"draws": 300}
    return be.fit(model, data, method=method, seed=1, progress=False, **size)


def last_row(table, stream="cases"):
    rows = table[(table["date"] == table["date"].max()) & (table["stream"] == stream)]
    return rows["reported"].iloc[0], rows.set_index("quantile")["value"]


@pytest.fixture(scope="module")
def model(sir):
    return sir.reporting(["cases"])


@pytest.fixture(scope="module")
def final(model):
    return be.simulate_data(model, 35, seed=1).series("cases")


@pytest.fixture(scope="module")
def late_fit(model, final):
    return fitted(model, read(final, LATE))


@pytest.mark.parametrize("shares", [LATE, OVER])
def test_the_last_rows_end_at_their_final_values(model, final, shares):
    result = fitted(model, read(final, shares)).nowcast()
    for table, truth in ((result.table, final.iloc[-1]), (result.seven_day_sums, final.iloc[-7:].sum())):
        reported, value = last_row(table)
        assert value[0.025] < truth < value[0.975]
        assert not value[0.025] < reported < value[0.975]
        assert abs(value[0.5] - truth) < abs(reported - truth) / 4
    assert result.table["date"].nunique() == 3
    assert (result.table["value"] >= result.table["reported"]).all() == (shares is LATE)


def test_the_forecast_is_that_of_the_final_figures(model, final, late_fit):
    def median(fit):
        table = be.forecast(fit, 3, paths=1000, seed=1).quantiles()
        return table.loc[table["quantile"] == 0.5, "value"].to_numpy()

    assert median(late_fit) == pytest.approx(median(fitted(model, final.reset_index())), rel=0.05)


def test_poisson_counts_gain_a_poisson_count_of_the_rest(known_fit, model):
    poisson = model.replace(observations={"cases": {"flow": "infection", "likelihood": "poisson"}})
    fit = known_fit(poisson, read(be.simulate_data(poisson, 35, seed=1).series("cases"), LATE))
    certain = fit.model.set({f"cases.revisions.{key}": [0.0] * 3 for key in ("common", "own")})
    reported, value = last_row(replace(fit, model=certain).nowcast().table)
    rest = (1 - fit.model.observation("cases").learnt.share[0]) * be.simulate(model, 35)["infection"].iloc[-1]
    levels = [0.1, 0.5, 0.9]
    assert (value[levels] - reported).tolist() == pytest.approx(stats.poisson(rest).ppf(levels), rel=0.003)


def test_least_squares_gives_one_value(model, final):
    reported, value = last_row(fitted(model, read(final, LATE), "lsq").nowcast().table)
    assert value.to_dict() == {0.5: pytest.approx(reported / LATE[0], rel=0.15)}


def test_a_saved_run_reopens_whole(late_fit, tmp_path):
    run = late_fit.save(tmp_path / "run")
    loaded, result = be.load_fit(run), late_fit.nowcast()
    assert (loaded.model, loaded.data) == (late_fit.model, late_fit.data)
    assert loaded.nowcast().table.equals(result.table)
    assert be.forecast(loaded, 3, seed=1).quantiles().equals(be.forecast(late_fit, 3, seed=1).quantiles())
    assert Problem.of(loaded.model, loaded.data).model == late_fit.model
    for name, table in (("nowcast.csv", result.table), ("nowcast_7_days.csv", result.seven_day_sums)):
        assert pd.read_csv(run / name)["value"].tolist() == table["value"].tolist()
    assert json.loads((run / "run.json").read_text())["format"] == 3
    reported, value = last_row(result.table)
    sentence = f"stands at {reported:,.0f}, and is expected to end at {value[0.5]:,.0f}"
    assert sentence in (run / "report.html").read_text(encoding="utf-8")


def test_the_command_says_what_the_last_row_will_become(command, model, final, tmp_path):
    (tmp_path / "sir.toml").write_text(model.to_toml())
    versions(final, LATE).to_csv(tmp_path / "cases.csv", index=False)
    status, _, said = command(
        "fit", tmp_path / "sir.toml", tmp_path / "cases.csv", "--as-of", "as_of", "--method", "lsq"
    )
    assert not status
    assert "cases: the figure for 2020-04-05 stands at" in said


def test_groups_have_their_own_shares_and_add_up(known_fit, aged):
    data, shares = be.simulate_data(aged, 28, seed=1), {"0-4": LATE, "5-14": LATE, "15+": OVER}
    table = pd.concat(
        versions(data.series(f"cases[{age}]").rename("cases"), own).assign(age=age)
        for age, own in shares.items()
    )
    result = known_fit(aged, be.read_data(table, as_of="as_of", strata=aged.strata)).nowcast()
    for age in ("5-14", "15+"):
        _, value = last_row(result.table, f"cases[{age}]")
        assert value[0.5] == pytest.approx(data.series(f"cases[{age}]").iloc[-1], rel=0.1)
    assert np.array_equal(
        result.rows["cases"].paths, sum(result.rows[f"cases[{age}]"].paths for age in shares)
    )


def codes(problem):
    return [note.code for note in problem.notes]


def test_the_correction_can_be_turned_off_and_replaces_a_given_one(model, final):
    data, given = read(final, LATE), model.set({"cases.incomplete": [0.5]})
    replaced, kept = Problem.of(given, data), Problem.of(given.set({"cases.revisions": False}), data)
    assert codes(replaced) == ["incomplete_replaced"] and not replaced.model.observation("cases").incomplete
    assert kept.model.observation("cases").incomplete and not kept.model.observation("cases").learnt


def test_without_revisions_nothing_is_corrected(known_fit, model, final, late_fit):
    plain = Problem.of(model, final.reset_index())
    one_version = be.read_data(final.reset_index().assign(as_of=final.index[-1]), as_of="as_of")
    assert codes(Problem.of(model, one_version)) == ["few_revisions"]
    assert Problem.of(model, one_version).model == plain.model
    assert Problem.of(late_fit.model, final.reset_index()).model == plain.model
    assert Problem.of(model, read(final, [1])).model == plain.model
    with pytest.raises(be.InputError, match=r"nothing to nowcast.*as_of"):
        known_fit(model, final.reset_index()).nowcast()


def marks(ax, label):
    (line,) = (line for line in ax.lines if line.get_label() == label)
    return list(pd.to_datetime(line.get_xdata()))


def test_plots_set_apart_the_rows_that_are_still_being_revised(late_fit, final):
    ahead = be.forecast(late_fit, 7, paths=100)
    for result in (late_fit, ahead):
        ax = be.plot(result, "cases", Figure().add_subplot())
        assert marks(ax, "still being revised") == list(final.index[-3:])
        assert marks(ax, "reported")[-1] == final.index[-4]
    weekly = be.plot(be.forecast(late_fit, 7, weekly=True, paths=100), "cases", Figure().add_subplot())
    assert marks(weekly, "still being revised") == [final.index[-1]]


def test_a_nowcast_is_drawn_after_the_settled_rows(late_fit, final):
    ax = be.plot(late_fit.nowcast(), ax=Figure().add_subplot())
    assert set(final.index[-14:]) <= set(marks(ax, "reported so far"))


def test_a_region_s_forecast_is_compared_with_its_last_settled_report(late_fit, final):
    past = RegionPaths.of(be.forecast(late_fit, 7, paths=100)).past["cases"]
    assert past.to_dict() == final.iloc[:-3].to_dict()
