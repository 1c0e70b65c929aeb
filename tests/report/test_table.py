import io
import re
import shutil
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from arrays import draw_any, draw_frame
from numpy.testing import assert_allclose

from wmfstats import OptionError, WMFWarning, wmf_fit
from wmfstats._families import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore::wmfstats.DataWarning")


@pytest.fixture(scope="module")
def fitted():
    data = draw_frame(0, "binomial", n=600).assign(g=list("abc") * 200)
    data = data.assign(x0=data["x0"] * 1e-3, x1=data["x1"] * 1e5)
    terms = ["x0", "x1", "g", "rcs(x3, 4)"]
    return data, wmf_fit("y ~ " + " + ".join(terms), data, "binomial", keep=terms)


def test_levels_have_reference_rows_counts_and_a_joint_test(fitted):
    data, result = fitted
    table = result.table(formatted=False).set_index("term")
    assert list(table.loc["g", "level"]) == list("abc") and list(table.loc["g", "reference"]) == [
        True,
        False,
        False,
    ]
    assert list(table.loc["g", "events"]) == list(data.groupby("g")["y"].sum())
    test = result.refit.wald_test(np.eye(8)[3:5], scalar=True)
    assert table.loc["g", "joint_p_value"].iloc[0] == pytest.approx(test.pvalue)
    assert table.loc["rcs(x3, 4)", "level"] == "0.8 vs -0.77"
    assert list(data["x3"].quantile([0.75, 0.25]).round(2)) == [0.8, -0.77]


def test_ratios_are_given_for_a_readable_step(fitted):
    data, result = fitted
    iqr = data["x1"].quantile(0.75) - data["x1"].quantile(0.25)
    for per, step in [("sd", data["x1"].std()), ("iqr", iqr), ({"x1": -5e4}, -5e4), ("auto", 1e5)]:
        row = result.table(per, formatted=False).iloc[1]
        expected = np.exp(step * np.array([result.params["x1"], *result.conf_int().loc["x1"]]))
        assert_allclose(row[["ci_lower", "estimate", "ci_upper"]].astype(float), np.sort(expected))
        assert result.plot("coefficients", per=per).lines[1].get_xdata()[1] == pytest.approx(
            expected[0]
        )
    assert (
        "e" not in "".join(result.table()["95% CI"])
        and result.table("unit")["odds ratio"][1] != "1.000"
    )
    with pytest.raises(OptionError, match="no term"):
        result.table({"x11": 2})
    plt.close("all")


def test_text_stays_text_in_every_format(fitted):
    table = fitted[1].table(labels={"x0": "=1+1 <b>|a_b & 5%", "x3": "Dose"})
    assert table["term"].iloc[-3].startswith("Dose, 0.")
    assert (
        "<b>" not in table.to_html() + table._repr_html_() + table.to_latex() + table.to_markdown()
    )
    assert r"a\_b \& 5\%" in table.to_latex() and r"\|a\_b" in table.to_markdown()
    assert pd.read_csv(io.StringIO(table.to_csv()))["term"][0].startswith("'=1+1")


def test_rcs_spans_the_natural_splines_on_its_knots():
    data = draw_frame(0)
    terms = "rcs(x0, c(-1, 0, 0.5, 1))", "ns(x0, knots=c(0, 0.5), Boundary.knots=c(-1, 1))"
    first, second = (wmf_fit(f"y ~ {term}", data, keep=term) for term in terms)
    assert_allclose(first.predict(data * 2), second.predict(data * 2), atol=1e-9)
    assert first.refit.model.exog[:, 1].tolist() == data["x0"].tolist()


def test_an_effect_is_one_curve_for_each_variable():
    data = draw_frame(0).assign(y=lambda d: d["y"] + d["x0"] ** 2)
    (ax,) = wmf_fit("y ~ x0 + I(x0^2)", data).plot("effects").axes
    grid, curve = ax.lines[0].get_data()
    predict = smf.ols("y ~ x0 + I(x0**2)", data).fit().predict
    at_mean = predict(data[["x0"]].agg(["mean"])).item()
    assert_allclose(curve, predict({"x0": grid}) - at_mean, atol=1e-8)
    plt.close("all")


@pytest.fixture(scope="module")
def study():
    """A study with one term of each kind. Only `noise` and `site` are left out."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "age": rng.normal(60, 10, 500),
            "sex": rng.choice(["f", "m"], 500),
            "stage": rng.choice([1, 2, 3], 500),
            "smoker": rng.binomial(1, 0.3, 500),
            "dose": rng.uniform(1, 9, 500),
            "noise": rng.normal(size=500),
            "site": rng.choice(["u", "v", "w"], 500),
        }
    )
    eta = 0.05 * (data["age"] - 60) + data["smoker"] + 0.5 * (data["stage"] - 2)
    data["y"] = np.where(rng.logistic(size=500) < eta, "ill", "healthy")
    kept = ["age", "sex", "age:sex", "C(stage)", "smoker", "log(dose)"]
    formula = f"y ~ {' + '.join(kept)} + noise + site"
    result = wmf_fit(formula, data, "binomial", keep=kept, criterion="bic")
    assert result.selected_terms == kept
    return data.assign(ill=1 * (data["y"] == "ill")), result


def test_the_table_needs_no_editing(study):
    data, result = study
    table = result.table({"age": 10}, labels={"age": "Age", "dose": "Dose", "sex[T.m]": "male"})
    assert list(table["term"]) == [
        *["Age, per 10", "  sex = f", "  sex = m"],
        *["sex", "  f", "  male, Age = 53", "  male, Age = 59.5", "  male, Age = 66.9"],
        *["Age × sex (interaction)", "stage", "  1", "  2", "  3", "smoker", "Dose, 6.76 vs 2.78"],
    ]
    numbers = re.findall(r"\d+\.(\d+)", " ".join([*table["odds ratio"], *table["95% CI"]]))
    assert len(numbers) == 27 and {len(decimals) for decimals in numbers} == {2}
    smokers = data[data["smoker"] == 1]
    row = table.set_index("term").loc["smoker"]
    assert [int(row["n"]), int(row["events"])] == [len(smokers), smokers["ill"].sum()]
    assert "ill against the reference class healthy" in " ".join(table.attrs["notes"])


def test_a_step_reaches_interactions_and_says_where_it_cannot(study):
    _, result = study
    table = result.table({"age": 10}, formatted=False).set_index("term")
    expected = np.exp(10 * result.params.filter(like="age:").item())
    assert table["estimate"]["age:sex"] == pytest.approx(expected)
    for name, term in [("dose", r"log\(dose\)"), ("stage", r"C\(stage\)")]:
        with pytest.warns(WMFWarning, match=f"cannot apply its step for {name} to {term}"):
            assert result.table({name: 2}).equals(result.table())
    assert "log(dose), per 2" in list(result.table({"log(dose)": 2})["term"])


@pytest.mark.parametrize(
    "arguments",
    [
        {"per": {"agee": 10}},
        {"per": {"y": 10}},
        {"per": {"noise": "SD"}},
        {"labels": ["age"]},
        {"unadjusted": "no"},
    ],
)
def test_a_wrong_argument_is_refused(study, arguments):
    with pytest.raises(OptionError, match=next(iter(arguments))):
        study[1].table(**arguments)


def test_unadjusted_estimates_are_those_of_each_term_alone(study):
    data, result = study
    table = result.table("unit", formatted=False, unadjusted=True, unselected=True)
    assert list(table["term"][~table["selected"]].unique()) == ["noise", "site"]
    assert table["estimate"][~table["selected"]].isna().all()
    is_a_coefficient = ~table["reference"] & ~table["term"].isin(["age", "sex"])
    for term, rows in table[is_a_coefficient].groupby("term"):
        fit = smf.logit(f"ill ~ {term.replace(':', '*').replace('log', 'np.log')}", data).fit(
            disp=0
        )
        found = rows[["unadjusted_ci_lower", "unadjusted_ci_upper"]]
        assert_allclose(found, np.exp(fit.conf_int()[-len(rows) :]), rtol=1e-6)
    for sex, row in zip("fm", table[table["term"] == "age"].itertuples(), strict=True):
        fit = smf.logit("ill ~ age", data[data["sex"] == sex]).fit(disp=0)
        found = [row.unadjusted_ci_lower, row.unadjusted_ci_upper]
        assert_allclose(found, np.exp(fit.conf_int().loc["age"]), rtol=1e-6)
    assert result.table(unselected=True).set_index("term")["odds ratio"]["site"] == "not selected"


@pytest.mark.parametrize("family", FAMILIES)
def test_a_lone_terms_unadjusted_estimate_is_its_adjusted_one(family):
    formula, data = draw_any(0, family, p=3, beta=(1.0,))
    result = wmf_fit(formula, data, family, criterion="bic")
    table = result.table(formatted=False, unadjusted=True)
    assert result.selected == ["x0"]
    assert_allclose(table["unadjusted_ci_upper"], table["ci_upper"], rtol=1e-6)
    assert set(result.table(unadjusted=True, unselected=True)["term"]) == {"x0", "x1", "x2"}


def test_an_exposure_leads_under_each_adjustment():
    result = wmf_fit("y ~ .", draw_frame(0), exposure="x3", criterion="bic")
    table = result.table(formatted=False)
    assert list(table["adjustment"][:3]) == ["crude", "selected", "fully adjusted"]
    assert_allclose(table["estimate"][:3], result.exposure_effects()["coef"])
    assert result.table()["term"][0] == "x3, crude"


def test_an_exposure_that_interacts_is_shown_by_subgroup_under_each_adjustment():
    data = draw_frame(0).assign(g=list("ab") * 60)
    result = wmf_fit("y ~ g * x3 + x0 + x4", data, exposure="x3", criterion="bic")
    numbers = result.table(formatted=False, unadjusted=True)
    own = numbers[numbers["term"] == "x3"].set_index("adjustment")
    for adjustment, side in {"crude": "1", "fully adjusted": "x0 + x4"}.items():
        expected = smf.ols(f"y ~ g + g:x3 + {side}", data).fit().conf_int()
        bounds = own.loc[adjustment, ["ci_lower", "ci_upper"]]
        assert_allclose(bounds, expected.loc[["g[a]:x3", "g[b]:x3"]])
    table = result.table(unadjusted=True)
    crude = table[table["term"].str.contains("crude")]
    assert len(crude) == 2  # the subgroups' heading, and the test of the interaction
    assert (crude["p-value"] == "").all() and (crude["unadjusted p-value"] != "").all()
    assert any(note.startswith("Crude: ") for note in table.attrs["notes"])


def test_coefficients_that_rest_on_few_groups_are_marked():
    data = draw_frame(0).assign(site=np.arange(120) // 10)
    result = wmf_fit("y ~ x0 + C(site)", data, keep=["x0", "C(site)"], groups="site")
    table = result.table()
    marked = table["term"][table["p-value"] != ""].str.endswith("†")
    assert list(marked) == [False] + [True] * (len(marked) - 1) and len(marked) >= 12
    assert table.attrs["notes"][-1].startswith("† Rests on fewer than 4 groups")
    assert "C(site)[T.11]" in result.table(formatted=False).attrs["notes"][-1]


def test_every_export_keeps_the_footnotes(study):
    table = study[1].table()
    texts = [table.to_html(), table.to_html(border=0), table.to_markdown(), table.to_csv()]
    texts += [table.to_latex(), table.to_latex(caption="A"), table.to_latex(longtable=True)]
    texts += [table.to_string(), table._repr_html_(), table.iloc[:2, :3].to_latex()]
    assert all("No candidate was selected" in text for text in texts)
    numbers = study[1].table(formatted=False)
    assert_allclose(pd.read_csv(io.StringIO(numbers.to_csv()))["estimate"], numbers["estimate"])


def test_word_has_the_cells_and_the_footnotes(study, tmp_path, monkeypatch):
    docx = pytest.importorskip("docx")
    table = study[1].table(unadjusted=True, labels={"age": "<w:b/> & age"})
    table.to_docx(tmp_path / "table.docx", caption="Table 2")
    document = docx.Document(str(tmp_path / "table.docx"))
    _, header, *rows = ([cell.text for cell in row.cells] for row in document.tables[0].rows)
    printed = table.drop(columns=["level", "joint p-value"])
    assert header == [name.removeprefix("unadjusted ") for name in printed]
    assert rows == printed.map(str.strip).to_numpy().tolist()
    assert [line.text for line in document.paragraphs] == ["Table 2", *table.attrs["notes"]]
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match=r"wmfstats\[docx\]"):
        table.to_docx(tmp_path / "table.docx")


@pytest.mark.parametrize("options", [{}, {"longtable": True}, {"column_format": "lrrrrr"}])
def test_latex_compiles(study, options, tmp_path):
    if "column_format" in options:
        pytest.importorskip("jinja2")
    awkward = "[β] ≥ 5% of a_b & #1 {x} ~ ^ \\ $ < CO₂, which is long enough to wrap"
    text = study[1].table(labels={"age": awkward}).to_latex(caption="p < 0.05, 95%", **options)
    assert "<" not in text and "No candidate was selected" in text
    if shutil.which("pdflatex") is None:
        pytest.skip("pdflatex is not installed")
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "t.tex").write_text(f"{preamble}\n{text}\n\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-1500:]


def test_polynomial_contrasts_are_named():
    data = draw_frame(0).assign(dose=list(range(5)) * 24)
    table = wmf_fit("y ~ ordered(dose)", data, keep=".").table()
    assert list(table["level"][1:]) == ["linear", "quadratic", "cubic", "degree 4"]
