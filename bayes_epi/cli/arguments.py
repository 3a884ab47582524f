"""The arguments and flags that several commands share. Each is declared here, once."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_epi.cli.flags import Decorator, Texts, argument, given, option, repeatable, with_bundle

Model = Annotated[str, argument("MODEL", "A model file, or a built-in model's name.")]
Data = Annotated[Texts, argument("[DATA]...", "Files or data sets. By default, the model's own.")]
Set = Annotated[Texts, repeatable("Fix a parameter at a number, or give it a prior.", "--set", "NAME=VALUE")]
Drive = Annotated[
    Texts, repeatable("Make a parameter follow a dated series.", "--drive", "NAME=DATA[:COLUMN]")
]
Seed = Annotated[
    int | None, typer.Option(min=0, help="The same seed gives the same result.", show_default=False)
]
Out = Annotated[Path | None, option("Where to write the results.", metavar="FOLDER")]
Force = Annotated[bool, option("Replace the results that are in the folder.", "--force")]
Strict = Annotated[bool, option("Exit with status 3 if the result is not trusted.", "--strict")]


def method_flag(text: str) -> Any:
    return option(text, panel="Method")


Stochastic = Annotated[bool, option("Move whole people by chance.", "--stochastic")]
Particles = Annotated[
    int | None, option("With --stochastic, the particles of the filter. By default it chooses.")
]
Method = Annotated[str, method_flag("nuts (default), laplace, or lsq for least squares.")]


@dataclass(frozen=True)
class Tuning:
    """The flags of the sampler and the optimiser, as typed. Each field is the keyword of `fit` with that name."""

    chains: Annotated[int | None, method_flag("Chains of each fit; 4 by default, or 2 in a backtest.")] = None
    draws: Annotated[
        int | None, method_flag("Draws kept from each chain; 1000 by default, or 900 in a backtest.")
    ] = None
    tune: Annotated[int | None, method_flag("Warm-up draws of each chain.")] = None
    target_accept: Annotated[float | None, method_flag("Nearer 1 takes shorter, safer steps.")] = None
    starts: Annotated[int | None, method_flag("How many times to start the optimiser.")] = None
    optimiser: Annotated[
        str | None, method_flag("For lsq: trf (default), l-bfgs-b, tnc, trust-constr or grid.")
    ] = None
    grid: Annotated[int | None, method_flag("For the grid optimiser, points along each parameter.")] = None
    weights: Annotated[
        str | None, method_flag("For lsq, how streams are scaled: none, mean or variance.")
    ] = None
    retry: Annotated[bool | None, method_flag("Try again, for longer, if the chains do not converge.")] = None

    def keywords(self) -> dict[str, Any]:
        return given(**vars(self))


def with_tuning(*only: str) -> Decorator:
    """Gives a command these fields of `Tuning` as flags, or else all, gathered into its parameter `tuning`."""
    return with_bundle("tuning", Tuning, only)
