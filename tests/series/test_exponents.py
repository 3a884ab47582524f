import pytest

import bayes_epi as be


@pytest.mark.parametrize("written", ["1.200E+03", "1,200E+03", "12e2"])
def test_a_mark_before_an_exponent_is_a_decimal_mark(tmp_path, written):
    (tmp_path / "cases.csv").write_text(f"date;cases\n2024-01-13;950\n2024-01-14;{written}\n")
    assert be.read_data(tmp_path / "cases.csv").series("cases").tolist() == [950, 1200]
