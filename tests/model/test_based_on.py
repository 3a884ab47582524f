"""One model file that builds on another."""

import pytest

import bayes_epi as be


def load(folder, text, name="own.toml"):
    (folder / name).write_text(text)
    return be.load_model(folder / name)


def test_entries_replace_the_bases_one_by_one_and_false_removes_one(tmp_path):
    base = be.load_model("seirs").to_dict()
    (waning,) = (name for name, flow in base["flows"].items() if flow.get("from") == "R")
    own = load(
        tmp_path, f'based_on = "seirs"\n[parameters]\ngamma = 0.5\nextra = 1\n[flows]\n{waning} = false'
    )
    tables = own.to_dict()
    assert own.values["gamma"] == 0.5 and "gamma" not in own.priors and own.values["extra"] == 1
    assert tables["parameters"]["gamma"]["description"] == base["parameters"]["gamma"]["description"]
    assert tables["flows"].keys() == base["flows"].keys() - {waning}
    assert tables["compartments"] == base["compartments"] and "based_on" not in own.to_toml()


def test_each_path_starts_at_the_file_that_names_it(tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base/people.csv").write_text("age,people\n0-39,30\n40+,70\n")
    base = """format = 2
[strata]
age = ["0-39", "40+"]
[compartments]
S = "N"
[parameters]
N = { population = "age", file = "people.csv" }
[flows]
leaving = { from = "S", rate = "0.1 * S" }
"""
    load(tmp_path, base, "base/base.toml")
    own = load(tmp_path, 'based_on = "base/base.toml"')
    assert own.to_dict()["parameters"]["N"]["value"] == {"0-39": 30, "40+": 70}
    assert {path.name for path in own.files} == {"own.toml", "base.toml", "people.csv"}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ('"own.toml"', "based on itself"),
        ('"seirss"', 'own.toml, based_on: .* "seirs"'),
        ("3", "takes the name"),
    ],
)
def test_a_wrong_base_is_named(tmp_path, source, message):
    with pytest.raises(be.InputError, match=message):
        load(tmp_path, f"based_on = {source}")
