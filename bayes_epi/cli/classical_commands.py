"""`bayes-epi rt` and `excess`: the methods that need no compartmental model."""

import re
from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

import bayes_epi as be
from bayes_epi.cli import pictures
from bayes_epi.cli.data_options import DataOptions, with_data_options
from bayes_epi.cli.flags import Texts, argument, option, repeatable
from bayes_epi.cli.terminal import print_csv, tell, untold
from bayes_epi.errors import InputError

Sources = Annotated[list[str], argument("DATA...", "Files or data sets.")]
Range = tuple[float, float] | None
_UNCERTAIN = "Uncertain serial interval"
_RANGE_HELP = "The lowest and highest {} to draw. By default, three times its uncertainty on each side."
_BASELINE_HELP = "Such as 2015-2019, or 2019=40,2018=30. By default, the five years before --from."
_TREND_HELP = "Carry baseline years of equal weight forward by their trend."
_PLAIN_HELP = (
    "As EpiEstim: Poisson noise only, every zero is real, and the outbreak starts with the first row."
)
_YEARS = re.compile(r"(?P<first>\d{4})(?:[-–:](?P<last>\d{4}))?(?:=(?P<weight>\d*\.?\d+)%?)?")


@with_data_options
def rt(
    sources: Sources,
    options: DataOptions,
    si_mean: Annotated[float, typer.Option(help="The serial interval's mean, in days.")],
    si_sd: Annotated[float, typer.Option(help="The serial interval's standard deviation, in days.")],
    window: Annotated[int, typer.Option(help="The days over which Rt is taken as constant.")] = 7,
    prior_mean: Annotated[float, typer.Option(help="The mean of the gamma prior on Rt.")] = 5.0,
    prior_sd: Annotated[float, typer.Option(help="Its standard deviation.")] = 5.0,
    imported: Annotated[
        str | None,
        option("The stream that says how many of `cases` were infected elsewhere.", metavar="STREAM"),
    ] = None,
    si_mean_sd: Annotated[float, option("The uncertainty of --si-mean, as an sd.", panel=_UNCERTAIN)] = 0.0,
    si_sd_sd: Annotated[float, option("The uncertainty of --si-sd, as an sd.", panel=_UNCERTAIN)] = 0.0,
    si_mean_range: Annotated[
        Range, option(_RANGE_HELP.format("mean"), metavar="LOW HIGH", panel=_UNCERTAIN)
    ] = None,
    si_sd_range: Annotated[
        Range, option(_RANGE_HELP.format("sd"), metavar="LOW HIGH", panel=_UNCERTAIN)
    ] = None,
    seed: Annotated[int, option("The same seed gives the same result.", panel=_UNCERTAIN)] = 0,
    plain: Annotated[bool, typer.Option("--plain", help=_PLAIN_HELP)] = False,
    plot: pictures.Plot = None,
    force: pictures.Replace = False,
) -> None:
    """Estimate Rt from the stream `cases` by Cori's method, and print date,mean,sd,lower,upper.

    Example: bayes-epi rt simulated_icu --si-mean 7 --si-sd 3.5
    """
    pictures.check_path(plot, force)
    data = options.read(sources, ["cases"] if imported is None else ["cases", imported])
    estimate = be.estimate_rt(
        data,
        si_mean,
        si_sd,
        window=window,
        prior_mean=prior_mean,
        prior_sd=prior_sd,
        imported=imported,
        si_mean_sd=si_mean_sd,
        si_sd_sd=si_sd_sd,
        si_mean_range=si_mean_range,
        si_sd_range=si_sd_range,
        seed=seed,
        plain=plain,
    )
    tell(estimate.describe(), untold(estimate.notes, data))
    if plot:
        from bayes_epi.report.classical_plots import plot_rt

        pictures.save([partial(plot_rt, estimate)], plot)
    print_csv(estimate.table)


@with_data_options
def excess(
    sources: Sources,
    options: DataOptions,
    baseline: Annotated[Texts, repeatable(_BASELINE_HELP, "--baseline", "YEARS[=WEIGHT]")] = None,
    window: Annotated[int, typer.Option(help="The days in the trailing mean.")] = 7,
    trend: Annotated[bool, typer.Option(help=_TREND_HELP)] = True,
    plot: pictures.Plot = None,
    force: pictures.Replace = False,
) -> None:
    """Compare the stream `deaths` with earlier years: date,observed,expected,excess,smoothed,cumulative.

    Example: bayes-epi excess istanbul_deaths --baseline 2015-2019 --from 2020-03-15 --to 2020-05-22
    """
    pictures.check_path(plot, force)
    weights = _baseline(baseline) if baseline else None
    # --from and --to choose the rows to compare. The baseline lies outside them.
    data = replace(options, start=None, end=None).read(sources, ["deaths"])
    result = be.excess_deaths(data, weights, start=options.start, end=options.end, window=window, trend=trend)
    shares = ", ".join(f"{year} {weight:.0%}" for year, weight in result.weights.items())
    tell(f"{result.describe()}. Baseline: {shares}", untold(result.notes, data))
    if plot:
        from bayes_epi.report.classical_plots import EXCESS_PANELS, plot_excess

        pictures.save([partial(plot_excess, result, what) for what in EXCESS_PANELS], plot)
    print_csv(result.table.round(dict.fromkeys(result.table.columns[1:], 6)))


def _baseline(texts: list[str]) -> dict[int, float]:
    weights: dict[int, float] = {}
    parts = ",".join(texts).split(",")
    for part in parts:
        match = _YEARS.fullmatch("".join(part.split()))
        years = range(int(match["first"]), int(match["last"] or match["first"]) + 1) if match else range(0)
        if not (match and years) or weights.keys() & set(years):
            raise InputError(
                f'--baseline takes each year once, like 2015-2019 or 2019=40,2018=30, not "{part.strip()}".'
            )
        weights |= dict.fromkeys(years, float(match["weight"] or 1))
    if 0 < sum("=" in part for part in parts) < len(parts):
        raise InputError("--baseline has weights for only some years. Give one for every year, or for none.")
    return weights


COMMANDS = (rt, excess)
