"""Expected values are from a separate SciPy implementation (odeint at rtol 1e-10), unless they are the paper's."""

import io
import pickle

import pandas as pd
import pytest

import bayes_epi as be
from bayes_epi.studies.findings import Findings, Paper
from bayes_epi.studies.hasanli import replay as hasanli_replay
from bayes_epi.studies.hasanli.tables import ITALY, SPAIN, TURKEY
from bayes_epi.studies.reproduce import Reproduction


@pytest.fixture
def no_data(monkeypatch, tmp_path):
    for name in ("BAYES_EPI_DATA", "BAYES_EPI_CACHE"):
        monkeypatch.setenv(name, str(tmp_path / "empty"))


@pytest.mark.slow
def test_unal_demirci_needs_no_download(no_data):
    results = be.reproduce("unal-demirci", posterior=False, progress=False).results.set_index(
        ["level", "item"]
    )
    for scenario, replayed, objective in ((1, 0.14, 1.4289), (2, 0.62, 1.3848), (3, -2.88, 2.4099)):
        row = results.loc["replay", f"Table 5, scenario {scenario}: mean R²"]
        assert (row["computed"], row["status"]) == (pytest.approx(replayed, abs=0.005), "differs")
        assert results.loc[("refit", f"Scenario {scenario}: objective S"), "computed"] <= objective
    assert (results["status"] == "needs data").sum() == 4


def test_without_data_hasanli_keeps_what_follows_from_the_printed_numbers(no_data):
    found = be.reproduce("hasanli", progress=False)
    rows = found.results.set_index(["level", "item"])
    replays = rows.loc["replay"]
    for country, rd, day in (("Italy", 9.54, 49), ("Turkey", 32.12, 45), ("Spain", 12.46, 41)):
        assert replays.loc[f"{country}: Rd(0)", "computed"] == pytest.approx(rd, abs=0.005)
        assert replays.loc[f"{country}: first day with Rd below 1", "computed"] == day
    table = replays[replays.index.str.fullmatch(r"Table 5\.2.*model")]
    assert table["computed"].tolist() == pytest.approx(table["published"].astype(float).tolist(), rel=0.003)
    assert len(table) == 16
    assert replays.loc["Italy: peak of infected", "computed"] == "2020-04-19"
    assert set(rows.loc[["refit", "posterior"], "status"]) == {"needs data"}
    assert '"datahub"' in found.skipped[0]


@pytest.mark.parametrize(
    ("country", "rmse"), [(ITALY, (1267, 527, 387)), (TURKEY, (756, 1226, 46.3)), (SPAIN, (3662, 2539, 392))]
)
def test_hasanli_replays(reference_data, country, rmse):
    findings = Findings("hasanli", Paper("", "", ""))
    hasanli_replay.replay(findings, hasanli_replay.Case.of(findings, country))
    fitted = [
        row.computed for row in findings.rows if "fit: RMSE" in row.item and "confirmed" not in row.item
    ]
    assert fitted == pytest.approx(rmse, rel=1e-3)


def test_the_command_says_what_it_skipped_and_keeps_a_full_folder(no_data, command, tmp_path):
    arguments = ("reproduce", "sahinbas_catak", "--no-posterior", "--out", tmp_path / "out")
    status, out, err = command(*arguments)
    results = pd.read_csv(tmp_path / "out/results.csv")
    assert status == 0
    assert list(results)[:6] == ["study", "item", "published", "computed", "status", "note"]
    assert results.equals(pd.read_csv(io.StringIO(out)))
    assert set(results["status"]) == {"needs data"}
    assert "datahub" in err and "The posteriors, as asked" in err
    assert "Skipped in sahinbas-catak" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert command(*arguments)[0] == 2


def test_an_unknown_study(command):
    status, _, err = command("reproduce", "hasanly")
    assert status == 2
    assert 'Did you mean "hasanli"?' in err


def test_saving_writes_everything_and_replaces_only_its_own_files(tmp_path, school_fit):
    findings = Findings("hasanli", Paper("<b>Title</b>", "", ""), fits={"school": school_fit})
    findings.number("x", "1.0", 2.0)
    findings.table("extra", "More.", pd.DataFrame({"a": [1]}))
    findings.figure("line", "A line.", lambda ax: ax.plot([0, 1]))
    findings.figures = pickle.loads(pickle.dumps(findings.figures))  # as from another process
    (tmp_path / "notes.txt").write_text("mine")
    Reproduction({"hasanli": findings}).save(tmp_path, force=True)
    assert (tmp_path / "figures/hasanli-line.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "tables/hasanli-extra.csv").read_text() == "a\n1\n"
    assert be.load_fit(tmp_path / "posteriors/hasanli-school").summary().equals(school_fit.summary())
    assert "&lt;b&gt;Title" in (tmp_path / "report.html").read_text(encoding="utf-8")
    Reproduction({"yilmaz": Findings("yilmaz", findings.paper)}).save(tmp_path, force=True)
    assert not list(tmp_path.glob("*/hasanli-*"))
    assert (tmp_path / "notes.txt").read_text() == "mine"
