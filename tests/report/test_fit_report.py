import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayes_epi as be
from bayes_epi.drawing.numbers import readable
from bayes_epi.drawing.style import label
from bayes_epi.errors import Note
from bayes_epi.report.fit_report import fit_report
from bayes_epi.report.page import picture


def test_the_report_is_self_contained_in_order_and_keeps_text_as_text(school_fit):
    hostile = "<script>alert(1)</script>"
    model = school_fit.model.replace(description=hostile, name=hostile)
    page = fit_report(replace(school_fit, model=model, warnings=(Note("convergence", hostile),)))
    order = [
        "This fit is not trusted",
        "Herd-immunity threshold",
        "Not trusted",
        "Fit against the data",
        "Rt over time",
        "Prior against posterior",
    ]
    assert sorted(order, key=page.index) == order
    assert f"<b>{school_fit.summary().loc['R0', 'estimate']:.2f}</b>" in page
    assert "<script" not in page and "&lt;script&gt;" in page
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == 6
    for source in sources:
        assert ElementTree.fromstring(
            base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))
        ).tag.endswith("svg")


def test_dollars_in_a_title_are_not_mathematics():
    assert ">$x$ &lt;b&gt;<" in picture(lambda ax: label(ax, "$x$ <b>"), "").svg


def test_plot_draws_the_data_on_the_axes_given(school_fit):
    ax = Figure().add_subplot()
    assert be.plot(school_fit, "in_bed", ax=ax) is ax
    (dots,) = [line for line in ax.lines if line.get_label() == "reported"]
    np.testing.assert_array_equal(dots.get_ydata(), school_fit.data.series("in_bed"))
    with pytest.raises(be.InputError, match='Did you mean "gamma"'):
        be.plot(school_fit, "gama", ax=ax)


@pytest.mark.parametrize(
    ("value", "text"),
    [(3.2051, "3.21"), (0.99996, "1.00"), (12345.6, "12,346"), (0.000123456, "0.000123"), (2e-7, "2e-07")],
)
def test_readable_numbers(value, text):
    assert readable(value) == text


def test_results_display_in_notebooks_with_text_escaped(school_fit):
    model = school_fit.model.replace(name="<script>")
    assert "R0 = beta/gamma" in model._repr_html_()
    shown = replace(school_fit, model=model)._repr_html_()
    assert readable(school_fit.summary().loc["R0", "upper"]) in shown
    assert "<script>" not in shown + model._repr_html_()
    assert "1978-02-11" in be.forecast(school_fit, days=7)._repr_html_()


def test_the_diagram_runs_from_left_to_right():
    ax = be.plot(be.load_model("sird"), ax=Figure().add_subplot())
    x = {text.get_text(): text.get_position()[0] for text in ax.texts}
    assert x["S"] < x["I"] < x["R"] == x["D"]
