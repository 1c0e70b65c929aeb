import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from arrays import draw_any, draw_frame
from statsmodels.iolib.summary import Summary

from wmfstats import wmf_fit
from wmfstats._families import FAMILIES
from wmfstats._report.number_text import number
from wmfstats._report.terms import Terms

ODD = {"x0": "<b>bold</b> & co", "x1": "$cost_a$ 5%", "x3": "[a]\\b^{c}~#"}


@pytest.fixture(scope="module")
def odd():
    return wmf_fit(
        "`<i>y` ~ .",
        draw_frame(1, "binomial", n=400).rename(columns=ODD | {"y": "<i>y"}),
        "binomial",
    )


def test_the_summary_says_what_was_fitted():
    data = draw_frame(0, "binomial", n=400).assign(y=lambda d: d["y"].map({0: "no", 1: "yes"}))
    data.loc[:2, "x7"] = np.nan
    result = wmf_fit("y ~ .", data, "binomial", n_boot=123, random_state=7)
    summary, odds = result.summary(), number(np.exp(result.params["x0"]))
    assert isinstance(summary, Summary) and len(summary.tables) == 3
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        for fact in (
            "event: yes",
            "397 used, 3 dropped",
            "adaptive lasso",
            "123 (pairs)",
            "odds ratio",
            odds,
            "missing x7 (3)",
            "ignore the selection",
        ):
            assert fact in " ".join(text.split())


@pytest.mark.parametrize("family", FAMILIES)
def test_an_ordinary_fit_has_at_most_three_short_notes(family):
    formula, data = draw_any(0, family)
    notes = wmf_fit(formula, data, family).notes
    assert len(notes) <= 3 and max(map(len, notes)) <= 160, notes
    assert "ignore the selection" in notes[-1]


def test_the_classes_are_counted_with_the_rows_of_the_rarest():
    formula, data = draw_any(0, "multinomial")
    facts = str(wmf_fit(formula, data, "multinomial", criterion="bic").summary())
    assert f"3, the rarest in {data['y'].value_counts().min()} rows" in facts


def curved_frame():
    data = draw_frame(0, n=500, p=4).assign(g=np.tile(list("abcd"), 125))
    eta = data["x0"] ** 2 - 1 + data["x1"] + 1.5 * (data["g"] == "b")
    return data.assign(y=1 * (eta + np.random.default_rng(1).logistic(size=500) > 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"max_size": 1}, {"exposure": "x1", "keep": "rcs(x0, 4)"}, {"unit": "column"}],
    ids=str,
)
def test_notes_and_rival_models_name_terms_and_not_basis_columns(options):
    result = wmf_fit("y ~ rcs(x0, 4) + x1 + poly(x2, 2) + g", curved_frame(), "binomial", **options)
    rivals = [row[-1] for row in result.summary().tables[-1].data]
    notes = result.notes
    if options == {"unit": "column"}:  # then a probability belongs to one column, and must name it
        notes = [note for note in notes if not note.startswith("In doubt")]
    said = " ".join([*notes, *rivals, repr(result)])
    assert "rcs(x0, 4)" in said and not re.search(r"\)\[\d", said)


def test_only_a_whole_term_takes_the_place_of_its_columns():
    result = wmf_fit("y ~ rcs(x0, 4) + g", curved_frame(), "binomial", criterion="bic")
    terms = Terms(result._fitted.design)
    curve = [f"rcs(x0, 4)[{k}]" for k in range(3)]
    levels = [f"g[T.{level}]" for level in "bcd"]
    assert terms.named(curve + levels) == ["rcs(x0, 4)", "g"]
    assert terms.named(curve[1:] + levels[1:]) == ["part of rcs(x0, 4)", *levels[1:]]


@pytest.mark.parametrize("options", [{"keep": "rcs(x0, 4)"}, {"exposure": "rcs(x0, 4)"}], ids=str)
def test_a_basis_column_has_no_ratio_in_print_but_keeps_it_in_the_frame(options):
    result = wmf_fit("y ~ rcs(x0, 4) + x1", curved_frame(), "binomial", **options)
    for table in result.summary().tables[1:-1]:
        header, *rows = table.data
        start = header.index("odds ratio")
        for row in rows:
            has_ratio = not row[0].startswith(("rcs", "Intercept"))
            assert [bool(cell) for cell in row[start : start + 3]] == [has_ratio] * 3
    frame = result.summary_frame()
    np.testing.assert_allclose(frame["odds_ratio"], np.exp(frame["coef"]))


def test_the_papers_rule_is_shown_with_its_choice():
    result = wmf_fit("y ~ .", draw_frame(0, n=400, p=3, beta=(6, 0.5, 0.5)), n_boot=500)
    published = result.select(safeguard=False)
    assert published.selected == ["x0"] and "paper's rule" not in str(published.summary())
    assert result.summary().tables[-1].data[-1][-1] == "paper's rule: -x1, -x2"


def test_the_summary_says_in_words_how_sure_the_model_is():
    data = draw_frame(0, n=300, p=5, beta=(2, 1))
    clear = wmf_fit("y ~ .", data)
    assert "In doubt" not in " ".join(clear.notes)
    assert clear.summary().tables[-1].data[1][:2] == ["2", "1.00"]
    twins = wmf_fit("y ~ .", data.assign(x2=data["x1"] + 0.005 * data["x2"]))
    assert re.search(r"In doubt.*x[12] \(0\.\d\d; >0.99 if x[12] may stand in", twins.notes[0])
    header = clear.summary().tables[-1].data[0]
    assert header[:-1] == ["size", "frequency", "CV deviance", "price", "score"]


def test_a_large_model_that_never_recurs_raises_no_alarm():
    data = draw_frame(0, n=500, p=60, beta=np.geomspace(0.5, 0.05, 50))
    notes = " ".join(wmf_fit("y ~ .", data, n_boot=100).notes)
    assert "usual for so large a model" in notes and "one of many" not in notes


def test_a_close_runner_up_is_noted_and_a_distant_one_is_not():
    data = draw_frame(0, n=300, p=4, beta=(2,))
    assert not any("runner-up" in note for note in wmf_fit("y ~ .", data).notes)
    # Two columns that mirror each other across the halves of the data are exactly as good.
    half = data.assign(x1=data["x0"] + 0.01 * data["x1"])
    twins = pd.concat([half, half.rename(columns={"x0": "x1", "x1": "x0"})])
    assert any("another seed" in note for note in wmf_fit("y ~ .", twins, max_size=1).notes)


def test_long_names_and_many_columns_stay_readable():
    data = draw_frame(0, n=200, p=1000, beta=(2, -2)).rename(
        columns=lambda name: name * 30 if name != "y" else name
    )
    lines = str(wmf_fit("y ~ .", data, n_boot=50).summary()).splitlines()
    assert max(map(len, lines)) <= 80 and len(lines) < 60 and "x0" * 30 in lines


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0, "0"),
        (1.23456, "1.235"),
        (-0.0123456, "-0.0123"),
        (123456.7, "123457"),
        (1.5e-9, "1.5e-09"),
        (2e9, "2e+09"),
    ],
)
def test_numbers_keep_their_digits_in_any_unit(value, text):
    assert number(value) == text


def test_names_stay_text_in_html(odd):
    class Reader(HTMLParser):
        tags, text = frozenset(), ""

        def handle_starttag(self, tag, attributes):
            self.tags |= {tag}

        def handle_data(self, data):
            assert data.count("$") <= 1  # or a notebook would typeset what lies between
            self.text += data

    for html in (odd._repr_html_(), odd.summary()._repr_html_()):
        reader = Reader()
        reader.feed(html)
        assert not reader.tags & {"b", "i"} and all(name in reader.text for name in ODD.values())


def test_names_stay_text_in_latex(odd):
    assert r"\$cost\_a\$ 5\%" in odd.summary().as_latex() and "<b>" not in odd.summary().as_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles(odd, tmp_path):
    body = odd.summary().as_latex()
    (tmp_path / "s.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "s.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout


def test_the_frame_and_the_repr(odd):
    frame = odd.summary_frame(alpha=0.1)
    assert list(frame.index) == ["Intercept", *ODD.values()]
    np.testing.assert_allclose(
        frame[["odds_ratio_lower", "odds_ratio_upper"]], np.exp(odd.refit.conf_int(0.1))
    )
    np.testing.assert_allclose(frame["inclusion"].iloc[1:], odd.inclusion[odd.selected])
    assert "\n" not in repr(odd) and "3 of 8 columns" in repr(odd)


def test_columns_that_jointly_predict_give_a_model_and_a_note(real_data):
    result = wmf_fit("low ~ . - bwt", real_data("birthwt.csv"), "binomial")
    assert result.selected and "together they do predict" in " ".join(result.notes)


def test_noise_is_not_said_to_predict():
    assert "together" not in " ".join(wmf_fit("y ~ .", draw_frame(1, n=200, beta=())).notes)
