"""`simulate --summary`, `--set` by group, and the slips that people make with strata."""

import io
import math
import shutil
from pathlib import Path

import pandas as pd
import pytest
from scipy import optimize

import bayes_epi as be

MODEL = Path(__file__).parents[1] / "fixtures/format_2/run/model.toml"
FILES = {"apart": "1,0,0\n0,1,0\n0,0,1", "small": "1,1\n1,1", "negative": "1,1,1\n1,-1,1\n1,1,1", "empty": ""}


@pytest.fixture(autouse=True)
def in_a_folder_with_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(MODEL, "m.toml")
    for name, text in FILES.items():
        Path(f"{name}.csv").write_text(text)


def summary(command, model, *assignments):
    status, out, err = command(
        "simulate", model, "--summary", *(w for a in assignments for w in ("--set", a))
    )
    assert status == 0, err
    assert out.startswith("name,estimate\n")
    return pd.read_csv(io.StringIO(out), index_col="name")["estimate"], err


def final_size(r0):
    return optimize.brentq(lambda z: 1 - z - math.exp(-r0 * z), 1e-6, 1)


def test_a_plain_model_has_the_four_numbers_and_its_remark_apart(command):
    found, err = summary(command, "seirs", "R0=3")
    assert list(found.index) == ["R0", "herd_immunity_threshold", "herd_immunity_by_infection", "final_size"]
    assert found.tolist() == pytest.approx([3, 2 / 3, 2 / 3, float("nan")], nan_ok=True)
    assert err.startswith("final_size: There is none")
    assert summary(command, "seir", "R0=3")[0]["final_size"] == pytest.approx(final_size(3))


def test_a_model_without_an_r0_says_why(command):
    found, err = summary(command, "surveillance")
    assert found.isna().all() and "--set outset=true" in err


@pytest.mark.parametrize(
    "assignments",
    [
        ("C.file=apart.csv", "susceptibility[40+]=0.5"),
        ("C=apart.csv", "susceptibility[age=40+] = 0.5"),
        ("C=[[1,0,0],[0,1,0],[0,0,1]]", "susceptibility=[1,1,0.5]"),
        ("C.file=apart.csv", "C[40+, 40+]=0.25", "susceptibility=1,1,2"),
    ],
)
def test_groups_that_never_meet_each_have_their_own_final_size(command, assignments):
    found, _ = summary(command, "m.toml", "R0=3", *assignments)
    expected = [final_size(3), final_size(3), final_size(1.5)]
    assert found[["final_size[0-19]", "final_size[20-39]", "final_size[40+]"]].tolist() == pytest.approx(
        expected
    )
    assert found["final_size"] == pytest.approx(0.6 * expected[0] + 0.4 * expected[2])


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("C.file=small.csv", 'parameter "C": small.csv is 2 by 2'),
        ("C.file=negative.csv", "line 2, column 2 is -1"),
        ("C.file=empty.csv", "it is empty"),
        ("C.file=absent.csv", "does not exist"),
        ("C=[[1,2],[3,4]]", "there are 3 groups"),
        ("C[0-19,40+]=-3", 'row "0-19", column "40+" is -3'),
        ("beta.file=apart.csv", "Add contacts, population or by"),
        ("beta=[1,2,3]", 'Add by = "STRATUM"'),
        ("susceptibility[50+]=0.5", 'unknown group "50+"'),
        ("susceptibilty[40+]=0.5", 'Did you mean "susceptibility"'),
        ("susceptibility[40+]=[1,2]", "only a number"),
        ("susceptibility[40+]=2020-01-01", "only a number"),
        ("susceptibility[40+=1", "NAME=VALUE"),
        ("susceptibility=[1,2]", "a list has 2 values, and age has 3 groups"),
        ('susceptibility={"0-39"=1,"40+"=2}', "susceptibility.value="),
        ("reported[40+]=0.5", "that is fixed"),
        ("N.by=sex", '"sex" is not listed under [strata]'),
        ("infection.rate=beta * S * C * I / N", 'flow "infection": the formula is a matrix by age'),
        (f"strata={{age={list(range(201))}}}", "from 1 to 200"),
        (f"strata={{age={list(range(100))}, place={list(range(100))}}}", "the limit is 8,000"),
    ],
    ids=lambda text: text[:30],
)
def test_a_slip_is_refused_with_its_place(command, assignment, words):
    status, out, err = command("simulate", "m.toml", "--summary", "--set", assignment)
    assert (status, out) == (2, "") and words in err


@pytest.mark.parametrize("flags", [[], ["--summary", "--noise"]])
def test_simulate_needs_days_or_a_summary(command, flags):
    status, _, err = command("simulate", "m.toml", *flags)
    assert status == 2 and "--summary" in err


def test_fit_reads_back_what_simulate_prints(command):
    model = be.load_model("m.toml").replace(
        observations={"cases": {"flow": "infection", "reporting": "reported"}}
    )
    Path("m.toml").write_text(model.to_toml())
    run = ("simulate", "m.toml", "--days", 60, "--set", "R0=2.4")
    Path("noisy.csv").write_text(command(*run, "--noise", "--seed", 1)[1])
    pd.testing.assert_frame_equal(
        be.read_data("noisy.csv", strata=model.strata).table,
        be.simulate_data(model.set(R0=2.4), 60, seed=1).table,
    )
    Path("exact.csv").write_text(command(*run)[1])
    flags = ("--map", "cases=infection", "--set", "reported=1", "--method", "lsq", "--starts", 1)
    status, out, err = command("fit", "m.toml", "exact.csv", *flags)
    assert status == 0 and "cases[40+]" in err
    assert pd.read_csv(io.StringIO(out), index_col="name").loc["R0", "estimate"] == pytest.approx(
        2.4, rel=1e-5
    )
