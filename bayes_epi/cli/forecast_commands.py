"""`bayes-epi forecast`, `scenarios` and `backtest`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayes_epi as be
from bayes_epi.cli import arguments, inputs
from bayes_epi.cli.arguments import method_flag
from bayes_epi.cli.batch_options import BatchOptions, with_batch_options
from bayes_epi.cli.data_options import DataOptions, split_pairs, with_data_options
from bayes_epi.cli.flags import Texts, argument, given, option, repeatable
from bayes_epi.cli.hub_options import HubOptions, with_hub_options
from bayes_epi.cli.terminal import finish, print_table, report_line, tell, untold
from bayes_epi.errors import InputError
from bayes_epi.folders import check_destination

RunArgument = Annotated[Path, argument("RUN", "The folder that `fit --out` wrote.")]
DaysOption = Annotated[int, typer.Option(help="How many days ahead.")]
WeeklyOption = Annotated[
    bool | None, option("Weekly totals or daily values. By default, as the data are.", "--weekly/--daily")
]
PathsOption = Annotated[int | None, option("How many futures to simulate.")]


@with_hub_options
def forecast(
    runs: Annotated[
        list[Path], argument("RUN...", "The folder that `fit --out` wrote. Several are an ensemble.")
    ],
    for_hub: HubOptions,
    days: DaysOption = 28,
    weekly: WeeklyOption = None,
    capacity: Annotated[
        Texts, repeatable("Give the chance and date of passing a limit.", "--capacity", "NAME=LIMIT")
    ] = None,
    show: Annotated[
        Texts,
        repeatable("Also follow a compartment or flow, or groups: ICU\\[65+], ICU\\[age].", "--show", "NAME"),
    ] = None,
    paths: PathsOption = None,
    seed: arguments.Seed = None,
    stochastic: arguments.Stochastic = False,
    out: Annotated[Path | None, option("For an ensemble, where to write it.", metavar="FOLDER")] = None,
    force: arguments.Force = False,
    workers: Annotated[int | None, option("For a batch, local processes; one a core by default.")] = None,
) -> None:
    """Forecast from a saved run, or from every group of a batch. Writes RUN/forecast.csv, and adds to the report.

    Example: bayes-epi fit boarding_school --out run && bayes-epi forecast run --days 7
    """
    from bayes_epi.batch.ledger import BATCH_FILE
    from bayes_epi.results.saving import check_report_destination

    limits = {}
    for name, text in split_pairs(capacity or (), "--capacity", "NAME=LIMIT", "icu=500"):
        try:
            limits[name] = float(text)
        except ValueError:
            raise InputError(f'--capacity {name}: "{text}" is not a number. Write it like 1500.') from None
    export, is_ensemble = for_hub.keywords(), len(runs) > 1
    if is_ensemble != (out is not None):
        raise InputError(
            "An ensemble needs a folder of its own. Add --out FOLDER."
            if is_ensemble
            else "A forecast is saved in its run's folder. Leave out --out, which is for an ensemble of several runs."
        )
    if out:
        check_report_destination(out, force)
    keywords = given(weekly=weekly, capacity=limits, show=show, paths=paths, seed=seed, stochastic=stochastic)
    if (runs[0].expanduser() / BATCH_FILE).is_file():
        _of_batch(be.forecast_groups(runs, days, out=out, force=force, workers=workers, **keywords), export)
        return
    if for_hub.total or workers:
        raise InputError(
            f"{'--workers' if workers else '--total'} applies to a batch, and {runs[0]} is one run. Leave it out."
        )
    result = be.forecast(runs, days, **keywords)
    table = None if export is None else result.to_hubverse(**export)
    _tell_forecast(result, result.save(out or runs[0], table, **({"force": force} if out else {})))
    _tell_export(export, out or runs[0])


def _of_batch(result: Any, export: dict[str, Any] | None) -> None:
    from bayes_epi.report.batch_report import shown_name

    table = result.quantiles()
    last = table[table["date"] == table.groupby("group")["date"].transform("max")]
    brief = _median_and_ends(last, ["group", "stream", "date"]).reset_index()
    print_table(
        table, brief.assign(group=[shown_name(name) if name else "(total)" for name in brief["group"]])
    )
    tell(f"Report: {result.folder / 'forecast.html'}", result.warnings)
    if export is not None:
        result.save_hubverse(result.to_hubverse(**export))
    _tell_export(export, result.folder)


def _tell_export(export: dict[str, Any] | None, folder: Path) -> None:
    if export is not None:
        checked = (
            "It agrees with the hub's tasks." if "hub" in export else "To check it, add --hub tasks.json."
        )
        tell(f"For the hub: {folder / 'forecast_hubverse.csv'}. {checked}")


def _median_and_ends(quantiles: Any, index: list[str]) -> Any:
    headings = {0.5: "median", 0.025: "2.5%", 0.975: "97.5%"}
    brief = quantiles.pivot(index=index, columns="quantile", values="value").reindex(columns=list(headings))
    return brief.dropna(axis="columns").rename(columns=headings).rename_axis(columns=None)


def _tell_forecast(result: Any, run: Path) -> None:
    from bayes_epi.drawing.numbers import day_text
    from bayes_epi.forecasting.group_names import leading
    from bayes_epi.report.forecast_sections import assumptions, capacity_cards, extinction_cards

    table = result.quantiles()
    # A person is shown every date of a total, and the last date of each group.
    totals, dates = leading(result.samples, result.fit.model.strata), result.samples.indexes["date"]
    shown = [(name, day) for name in result.samples for day in (dates if name in totals else dates[-1:])]
    print_table(table, _median_and_ends(table, ["stream", "date"]).loc[shown].reset_index())
    spacing = "Weekly" if result.weekly else "Daily"
    tell(
        " ".join([f"{spacing} forecast from {day_text(result.origin)}.", *assumptions(result)]),
        result.warnings,
    )
    for card in (*extinction_cards(result), *capacity_cards(result)):
        tell(f"{card.title}: {card.value}. {card.meaning}")
    tell(report_line(run))


def scenarios(
    run: RunArgument,
    file: Annotated[Path, argument("FILE", "A TOML file of scenarios.")],
    days: Annotated[int | None, option("How many days ahead. By default the file's, or 90.")] = None,
    paths: PathsOption = None,
    seed: arguments.Seed = None,
    stochastic: arguments.Stochastic = False,
) -> None:
    """Compare futures from a saved run: changed rates, a prescribed Rt, vaccination.

    FILE has a table for each, such as \\[scenarios.masks] with the line
    changes = \\[{ parameter = "beta", scale = 0.7 }].

    Example: bayes-epi fit boarding_school --out run && echo scenarios.calm.Rt.1978-01-27=0.8 > calm.toml
    && bayes-epi scenarios run calm.toml --days 14
    """
    from bayes_epi.forecasting.group_names import without_group_columns
    from bayes_epi.forecasting.outbreaks import can_die_out
    from bayes_epi.report.forecast_sections import outbreaks_in_words

    result = be.scenarios(run, file, days, **given(paths=paths, seed=seed, stochastic=stochastic))
    result.save(run)
    summary = result.summary()
    brief = without_group_columns(summary, result.fit.model.strata)
    print_table(summary, brief.dropna(axis="columns", how="all"))
    if can_die_out(result.fit.model, result.stochastic):
        for name, row in outbreaks_in_words(result).set_index("scenario").iterrows():
            tell(f"{name}: " + "; ".join(f"{what} {text}" for what, text in row.items() if text))
    tell(report_line(run), result.warnings)


@with_batch_options
@with_data_options
@arguments.with_tuning("chains", "draws", "tune")
def backtest(
    model: arguments.Model,
    options: DataOptions,
    batch: BatchOptions,
    tuning: arguments.Tuning,
    origins: Annotated[str, option("The last date that each fit may see.", metavar="DATE,...")],
    sources: arguments.Data = None,
    days: DaysOption = 28,
    weekly: WeeklyOption = None,
    score: Annotated[
        Texts, repeatable("Score only this stream. All are still fitted.", "--score", "STREAM")
    ] = None,
    others: Annotated[
        Texts, repeatable("Pool this model's paths too, as an ensemble.", "--with", "MODEL")
    ] = None,
    out: arguments.Out = None,
    assignments: arguments.Set = None,
    seed: arguments.Seed = None,
    force: arguments.Force = False,
    strict: arguments.Strict = False,
    method: arguments.Method = "nuts",
    aggregate: Annotated[bool, method_flag("With --weekly, fit weekly rows too (the default).")] = True,
    lsq: Annotated[bool, method_flag("Also score a least-squares fit (the default).")] = True,
) -> None:
    """Refit at past dates, forecast from each, and score against what happened and against a baseline.

    Example: bayes-epi backtest boarding_school --origins 1978-01-28,1978-01-30 --days 4 --out backtest
    """
    from bayes_epi.report.backtest_report import score_table, verdict

    batch.require_one_population(assignments)
    loaded = inputs.models_from([model, *(others or ())], assignments)
    sources, options = inputs.data_sources(loaded[0], sources, options)
    keywords = given(model=loaded, origins=origins, days=days, weekly=weekly, method=method, seed=seed)
    keywords |= given(score=score or None, aggregate=aggregate, least_squares=lsq, **tuning.keywords())
    if batch.by is not None:
        batch.run(
            be.backtest_groups, out, strict, data=sources, reading=options.keywords(), force=force, **keywords
        )
        return
    if out:
        check_destination(out, force)
    data = inputs.data_for(loaded, sources, options)
    result = be.backtest(data=data, **keywords)
    saved = result.save(out, force) if out else None
    scores = result.scores
    print_table(
        scores, score_table(scores[scores["horizon"] == "all"].drop(columns="horizon"), result.strata)
    )
    tell(f"{verdict(result).headline}.", untold(result.warnings, data))
    finish(saved, "Nothing was saved. Add --out FOLDER.", failed=strict and not result.trusted)


COMMANDS = (forecast, scenarios, backtest)
