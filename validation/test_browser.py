"""A report's tables in a real browser. It needs `pip install playwright`, and Chromium on the PATH."""

import shutil

import pandas as pd
import pytest

from bayes_epi.report.page import Section, Table, render

playwright = pytest.importorskip("playwright.sync_api")
pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
PLACES = pd.DataFrame(
    {
        "place": ["Van", "İzmir", "<b>Bolu</b>", "Çorum"],
        "cases": [900, 12_000, None, 85],
        "chance": ["over 99%", "under 1%", "99%", "1%"],
    }
)


@pytest.fixture
def page(tmp_path):
    report = tmp_path / "report.html"
    report.write_text(
        render("Places", "", None, [Section("All", [Table(PLACES, is_of_regions=True)])]), "utf-8"
    )
    with playwright.sync_playwright() as tool:
        browser = tool.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(offline=True, viewport={"width": 390, "height": 800})
        page.goto(report.as_uri())
        yield page


def places(page):
    return page.locator("tbody tr:visible td:first-child").all_inner_texts()


def test_columns_sort_as_numbers_and_empty_cells_go_last(page):
    page.get_by_role("button", name="cases").click()
    assert places(page) == ["Çorum", "Van", "İzmir", "<b>Bolu</b>"]
    page.get_by_role("button", name="cases").click()
    assert places(page) == ["İzmir", "Van", "Çorum", "<b>Bolu</b>"]
    page.get_by_role("button", name="chance").click()
    assert places(page) == ["İzmir", "Çorum", "<b>Bolu</b>", "Van"]


def test_the_filter_ignores_case_and_accents(page):
    page.get_by_role("searchbox").fill("IZM")
    assert places(page) == ["İzmir"]
    assert page.locator("output").inner_text().startswith("1 of 4 rows")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
