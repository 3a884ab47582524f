"""The `bayes-epi` command."""

import errno
import io
import os
import sys
from typing import Annotated

import typer

from bayes_epi import __version__
from bayes_epi.cli import (
    check_commands,
    classical_commands,
    curve_commands,
    data_commands,
    demo_command,
    fit_command,
    forecast_commands,
    model_commands,
    new_command,
    study_commands,
)
from bayes_epi.cli.startup import collect_garbage_rarely
from bayes_epi.cli.terminal import BAD_INPUT, tell
from bayes_epi.errors import InputError
from bayes_epi.keywords import worded_as_flags

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for module in (
    fit_command,
    forecast_commands,
    check_commands,
    model_commands,
    classical_commands,
    curve_commands,
    study_commands,
    data_commands,
    new_command,
    demo_command,
):
    for command in module.COMMANDS:
        app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bayes-epi {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Bayesian inference on compartmental epidemic models.

    Example: bayes-epi fit boarding_school --out run
    """


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        collect_garbage_rarely()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a model may say β on a terminal that cannot
    try:
        with worded_as_flags():
            try:
                app(arguments, prog_name="bayes-epi")
            finally:
                sys.stdout.flush()  # At exit, a failure would be too late to explain.
    except InputError as error:
        tell(f"error: {error}")
        sys.exit(BAD_INPUT)
    except OSError as error:
        # As with `| head`. Windows calls a closed pipe an invalid argument, with no file name.
        is_closed_on_windows = os.name == "nt" and error.errno == errno.EINVAL and error.filename is None
        is_full = error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
        if not (isinstance(error, BrokenPipeError) or is_closed_on_windows or is_full):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if is_full:
            tell(
                f"error: {error.filename or 'the output'} could not be written ({error.strerror}). Free some space."
            )
            sys.exit(BAD_INPUT)
