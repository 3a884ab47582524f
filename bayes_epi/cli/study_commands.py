"""`bayes-epi undiagnosed` and `reproduce`: the papers' own methods and numbers."""

import sys
from typing import Annotated

import typer

import bayes_epi as be
from bayes_epi.cli import arguments, inputs
from bayes_epi.cli.data_options import DataOptions, with_data_options
from bayes_epi.cli.flags import Texts, argument, option
from bayes_epi.cli.terminal import finish, print_csv, tell
from bayes_epi.errors import InputError

_STUDIES_HELP = "unal-demirci, sahinbas-catak, hasanli, akman-yildiz or yilmaz. By default, all."


@with_data_options
def undiagnosed(
    sources: Annotated[list[str], argument("DATA...", "With daily `active` and `recoveries`.")],
    options: DataOptions,
    ratio: Annotated[str, typer.Option(metavar="LOW,HIGH", help="Undiagnosed cases for each diagnosed one.")],
    population: Annotated[float | None, option("Needed for S.")] = None,
    immune: Annotated[float, typer.Option(help="R on the first day.")] = 0,
    lag: Annotated[int, typer.Option(help="E is the cases this many days later.")] = 6,
    seed: arguments.Seed = None,
) -> None:
    """Simulate undiagnosed, exposed and immune people around real active cases, for the model unal_demirci.

    Example: bayes-epi undiagnosed turkey_active --ratio 4,6 --seed 1
    """
    ends = inputs.numbers(ratio, "--ratio")
    if len(ends) > 2:
        raise InputError(f"--ratio has {len(ends)} numbers. Give one, or the two ends of a range, like 4,6.")
    data = options.read(sources, ["active", "recoveries"])
    made = be.undiagnosed_scenario(
        data, (ends[0], ends[-1]), population=population, immune=immune, lag=lag, seed=seed
    )
    tell(made.describe())
    print_csv(made.to_frame())


def reproduce(
    studies: Annotated[Texts, argument("[STUDY]...", _STUDIES_HELP)] = None,
    out: arguments.Out = None,
    posterior: Annotated[
        bool, typer.Option(help="Also sample each paper's posterior, which takes minutes.")
    ] = True,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")] = 1,
    force: arguments.Force = False,
) -> None:
    """Replay, refit and sample the papers, and print each published number beside ours.

    Example: bayes-epi reproduce hasanli --no-posterior --out papers
    """
    from bayes_epi.cores import available_cores

    cores = available_cores()
    result = be.reproduce(studies, out, posterior=posterior, seed=seed, force=force, processes=cores)
    if not (out and sys.stdout.isatty()):
        print_csv(result.results)
    for text in result.skipped:
        tell(f"skipped in {text}")
    finish(out, "Nothing was saved. Add --out FOLDER for the report and the figures.")


COMMANDS = (undiagnosed, reproduce)
