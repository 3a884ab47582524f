"""`bayes-epi demo`: what the package is for, in one run."""

from pathlib import Path
from typing import Annotated

import typer

import bayes_epi as be
from bayes_epi.cli import arguments
from bayes_epi.cli.terminal import report_line
from bayes_epi.folders import check_destination

_RUNS = ("icu", "icu_least_squares", "boarding_school", "turkey")
_TURKEY_POPULATION, _LAST_DAY = 83e6, "2020-04-12"
# An example of a limit. Türkiye had many more beds.
_CAPACITY, _DAYS_AHEAD = 2000, 14
_SIMULATED = {
    "start": "2020-03-01",
    "R0": 3.0,
    "I0": 700,
    "beta.change_point.between": [18, 22],
    "beta.change_point.scale": 0.4,
}
_HEADLINES = {
    "R0": "R0",
    "herd_immunity_threshold": "Herd-immunity threshold",
    "Rt_latest": "Rt on the last day",
}


def demo(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write the runs.")] = Path("demo"),
    force: arguments.Force = False,
) -> None:
    """Fit cases, deaths, intensive care and ventilators together, and forecast the beds against a capacity.

    It uses Türkiye's first wave of COVID-19 if it can download it, and otherwise a simulated epidemic.

    Example: bayes-epi demo --out demo
    """
    for name in _RUNS:
        check_destination(out / name, force)
    _intensive_care(out, force)
    print("\nTwo small examples, on real data that come with the package:")
    school = be.fit("boarding_school", seed=1, progress=False)
    print(f"  Influenza in a boarding school, 1978: R0 is {_estimate(school, 'R0')}. {_verdict(school)}")
    print(f"    {report_line(school.save(out / 'boarding_school', force))}")
    model = be.load_model("active_cases").set(N=_TURKEY_POPULATION)
    active = be.fit(model, "turkey_active", seed=1, progress=False)
    be.forecast(active, _DAYS_AHEAD).save(active.save(out / "turkey", force))
    print(
        f"  Active cases in Türkiye, January 2021: Rt is {_estimate(active, 'Rt_latest')}. {_verdict(active)}"
    )
    print(f"    {report_line(out / 'turkey')}")


def _intensive_care(out: Path, force: bool) -> None:
    import textwrap

    from bayes_epi.drawing.numbers import result_text
    from bayes_epi.report.answers import forecast_answer

    model = be.load_model("icu").set(N=_TURKEY_POPULATION)
    data = _real_or_simulated(model)
    print(
        "One fit to cases, deaths, intensive care and ventilators. The first run ever takes about a minute.\n",
        flush=True,
    )
    least_squares = be.fit(model, data, method="lsq", seed=1, progress=False)
    posterior = be.fit(model, data, seed=1, progress=False)
    print(f"  {'':25}{'Least squares':15}Posterior (95% interval)")
    for name, title in _HEADLINES.items():
        best = result_text(name, least_squares.summary().loc[name, "estimate"])
        print(f"  {title:25}{best:15}{_estimate(posterior, name)}")
    forecast = be.forecast(posterior, _DAYS_AHEAD, capacity={"icu": _CAPACITY})
    least_squares.save(out / "icu_least_squares", force)
    forecast.save(posterior.save(out / "icu", force))
    for text in (
        "Least squares has no priors and no interval, so it may go far where the data say little.",
        f"{forecast_answer(forecast)} That limit is only an example.",
        f"{_verdict(posterior)}",
    ):
        print("\n" + textwrap.fill(text, 100, initial_indent="  ", subsequent_indent="  "), end="")
    print(f"\n  {report_line(out / 'icu')}")


def _real_or_simulated(model: "be.Model") -> "be.Data":
    from bayes_epi.series import DataUnavailable

    try:
        data = be.read_data("turkey_moh", wanted=model.streams, end=_LAST_DAY)
    except DataUnavailable:
        print(
            f"The real data could not be downloaded, so this epidemic is SIMULATED. Its true R0 is {_SIMULATED['R0']}."
        )
        noise = {f"{stream}.overdispersion": 0.01 for stream in model.streams}
        return be.simulate_data(model.set(_SIMULATED | noise), 40, seed=1)
    print(f"COVID-19 in Türkiye up to {_LAST_DAY}, as reported by the Ministry of Health.")
    return data


def _estimate(fit: "be.Fit", name: str) -> str:
    from bayes_epi.drawing.numbers import result_text

    return "{} ({} to {})".format(
        *(result_text(name, x) for x in fit.summary().loc[name, ["estimate", "lower", "upper"]])
    )


def _verdict(fit: "be.Fit") -> str:
    explained = f", with {len(fit.warnings)} caution(s) that its report explains" if fit.warnings else ""
    return f"The fit is {'trusted' if fit.trusted else 'NOT trusted'}{explained}."


COMMANDS = (demo,)
