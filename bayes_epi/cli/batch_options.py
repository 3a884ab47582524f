"""`--by` and its companions, for `fit` and `backtest`."""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from bayes_epi.cli.flags import Texts, given, option, with_bundle
from bayes_epi.cli.terminal import finish, print_csv, tell
from bayes_epi.errors import InputError
from bayes_epi.keywords import flag

_PANEL = "Many regions"


def _flag(metavar: str, text: str) -> Any:
    return option(text, metavar=metavar, panel=_PANEL)


@dataclass(frozen=True)
class BatchOptions:
    """The flags as typed. Each field is the keyword of `fit_groups` with the same name."""

    by: Annotated[
        str | None, _flag("COLUMN", "One fit for each value of this column. Run again to resume.")
    ] = None
    population: Annotated[
        str | None, _flag("COLUMN|TABLE", "Each group's size: a column of the data, a file or a data set.")
    ] = None
    population_columns: Annotated[
        str | None, _flag("KEY,VALUE", "That table's columns, if not --by's and population.")
    ] = None
    population_parameter: Annotated[
        str | None, _flag("NAME", "The parameter that the size sets; N by default.")
    ] = None
    set_from: Annotated[
        Texts,
        _flag(
            "TABLE", "Each group's own parameters, start or dates of changes, in a row a group. Repeatable."
        ),
    ] = None
    joint: Annotated[
        bool | None,
        option("Fit all groups in one posterior, pooled as the model says.", "--joint", panel=_PANEL),
    ] = None
    pool: Annotated[Texts, _flag("NAME", "It varies among groups about an estimated mean. Repeatable.")] = (
        None
    )
    share: Annotated[Texts, _flag("NAME", "It has one value for all groups. Repeatable.")] = None
    workers: Annotated[int | None, _flag("COUNT", "Local processes; one a core by default.")] = None
    scheduler: Annotated[
        str | None, _flag("ADDRESS", "Run on this Dask scheduler, like tcp://127.0.0.1:8786.")
    ] = None
    timeout: Annotated[
        float | None, _flag("SECONDS", "Stop a group after this long; by default 900 a fit.")
    ] = None

    def __post_init__(self) -> None:
        for name in ("pool", "share"):
            names = [each.strip() for text in getattr(self, name) or () for each in text.split(",")]
            object.__setattr__(self, name, names or None)
        object.__setattr__(self, "set_from", self.set_from or None)
        if self.by is None and (typed := list(given(**vars(self)))):
            raise InputError(f"{flag(typed[0])} applies to many regions. Add --by COLUMN, or leave it out.")

    def require_one_population(self, assignments: Texts) -> None:
        """A list or a file gives the proportions of the groups, which are then scaled, and so it has an effect."""
        sized = self.population_parameter or "N"
        pattern = rf"\s*{re.escape(sized)}\s*=\s*[-+.\deE_]+\s*"
        if self.population and any(re.fullmatch(pattern, text) for text in assignments or ()):
            raise InputError(f"--population sets {sized}, so --set {sized} has no effect. Leave one out.")

    def run(self, verb: Callable[..., Any], out: Path | None, strict: bool, **keywords: Any) -> None:
        """Call `fit_groups` or `backtest_groups` with these flags and `keywords`, and print what comes of it."""
        from bayes_epi.drawing.numbers import readable
        from bayes_epi.report.batch_report import overview_text, tally

        try:
            batch = verb(out=out, **given(**vars(self)), **keywords)
        except KeyboardInterrupt:
            advice = " Finished groups are kept: run the same command to resume." if out else ""
            tell(f"Interrupted.{advice}")
            raise
        if sys.stdout.isatty():
            print(overview_text(batch.groups))
            common = batch.summary().query("group == ''").drop(columns="group")
            if len(common) and (self.joint or self.pool or self.share):
                print(f"\nAll groups:\n{common.to_string(index=False, na_rep='', float_format=readable)}")
        else:
            print_csv(batch.summary())
        tell(tally(batch.groups), batch.warnings)
        finish(out, "Nothing was saved. Add --out FOLDER for that.", failed=strict and not batch.trusted)


with_batch_options = with_bundle("batch", BatchOptions)
