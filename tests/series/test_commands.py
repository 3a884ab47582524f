import io
import shlex
import subprocess
import sys

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from bayes_epi.cli.data_commands import data, datasets
from bayes_epi.series import read_data

app = typer.Typer()
app.command()(data)
app.command()(datasets)

TOTALS = "date,area,total\n2020-03-01,[b],10\n2020-03-02,[b],15\n2020-03-04,[b],40\n2020-03-05,[b],38\n"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_the_table_and_the_findings_go_to_different_streams(file):
    result = run("data", file(TOTALS), "--map", "[red]=total", "--cumulative", "[red]", "--where", "area=[b]")
    rows = "2020-03-02,[red],5,1\n2020-03-04,[red],25,2\n2020-03-05,[red],-2,1\n"
    assert result.stdout == "date,stream,value,period\n" + rows
    assert "counts.csv: 3 rows, 2020-03-02 to 2020-03-05; [red]" in result.stderr
    assert "2020-03-05 (40 to 38)" in result.stderr


def test_a_column_of_unknown_kind_is_changed_only_on_request(file):
    path = file("day,change\n1,4\n2,-3\n")
    result = run("data", path)
    assert result.stdout == "date,stream,value\n1,change,4\n2,change,-3\n"
    assert "If fitted as new counts" in result.stderr
    assert run("data", path, "--negatives", "zero").stdout.endswith("2,change,0\n")


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (TOTALS, ["--cumulative", "total"]),
        ("date,=1+1,<script>,../x,value\n2020-W10,1.234,2,3,4\n2020-W12,5.678,6,7,8\n", []),
        ("day,NA,01\n0,1,2\n1,3,\n", []),
    ],
)
def test_the_output_reads_back(file, text, flags):
    path = file(text)
    printed = run("data", path, *flags).stdout
    assert ",=" not in printed
    expected = read_data(path, cumulative=flags[1:]).as_counts(flags[1:])
    pd.testing.assert_frame_equal(read_data(file(printed, "again.csv")).table, expected.table)


@pytest.mark.parametrize("command", [data, datasets])
def test_the_example_in_the_help_works(command):
    assert run(*shlex.split(command.__doc__.split("Example: bayes-epi")[1])).exit_code == 0


def test_every_data_set_has_its_credit():
    table = pd.read_csv(io.StringIO(run("datasets").stdout), index_col="name")
    assert table[["source", "licence", "credit"]].notna().all(axis=None)
    assert table["description"]["simulated_icu"].startswith("Simulated")


def test_a_pair_needs_its_equals_sign():
    assert "STREAM=COLUMN" in str(run("data", "boarding_school", "--map", "cases").exception)


def test_heavy_libraries_are_imported_only_when_needed():
    script = """
import sys, bayes_epi.cli.data_commands
assert "pandas" not in sys.modules
from bayes_epi.series import read_data
read_data("boarding_school")
assert not {"scipy", "matplotlib", "pymc", "openpyxl", "pooch", "charset_normalizer"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
