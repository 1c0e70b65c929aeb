"""The table's columns and writers, as programs for each release use them."""

import csv
import io
import pickle
import shutil
import subprocess

import pandas as pd
import pytest
from arrays import draw_any, draw_frame

from wmfstats import wmf_fit
from wmfstats._compat.table import PaperTable

PRINTED = ["term", "n", "coefficient", "95% CI", "p-value"]
FORMULAS = ["=1+1", "+ve", "-a", "@SUM(1)", "-1 +A1", "#N/A", "{=1}"]


@pytest.fixture(scope="module")
def result():
    data = draw_frame(0).assign(g=list("abc") * 40, x1=lambda d: 1000 * d["x1"])
    return wmf_fit("y ~ x0 + x1 + g + rcs(x3, 3)", data, keep=["g", "rcs(x3, 3)"], criterion="bic")


def everywhere(result, text):
    """Return a table that has this text in a cell, a heading, the index and the index's name."""
    table = result.table(labels={"x0": text}).rename(columns={"n": text})
    return table.set_axis(pd.Index([text] * len(table), name=text))


def test_the_level_and_the_joint_test_have_columns(result):
    table = result.table()
    assert list(table) == [*PRINTED, "level", "joint p-value"]
    curve = ["0.75 vs -0.79", "overall test", "nonlinearity test"]
    assert list(table["level"]) == ["", "per 1000", "", "a", "b", "c", *curve]
    joint = result.refit.f_test("g[T.b] = 0, g[T.c] = 0").pvalue
    assert list(table["joint p-value"]) == [
        "",
        "",
        f"{joint:.3f}",
        "",
        "",
        "",
        "<0.001",
        "<0.001",
        "",
    ]


def test_those_columns_are_printed_only_on_request(result):
    table = result.table()
    texts = [repr(table), table.to_csv(), table.to_html(border=0), table.to_latex()]
    assert not any("joint" in text for text in [*texts, table.to_markdown()])
    assert table[["term", "level"]].to_csv().startswith("term,level\n")
    assert table.to_csv(columns=["n", "joint p-value"]).startswith("n,joint p-value\n")
    table.columns = list("ABCDE")
    assert table.to_csv().startswith("A,B,C,D,E\n")


def test_a_multinomial_table_prints_its_joint_test():
    table = wmf_fit(*draw_any(0, "multinomial", p=2), "multinomial", criterion="bic").table()
    assert table.to_csv().splitlines()[0].endswith(",p-value,joint p-value") and "level" in table


def test_writers_take_pandas_arguments_by_position(result):
    table = result.table()
    assert table.to_csv(None, ";").startswith(";".join(PRINTED))
    assert table.to_string(None, ["n"]).split()[:2] == ["n", "120"]
    assert "coefficient" not in table.to_html(None, ["n"]) + table.to_latex(None, ["n"])
    with pytest.raises(TypeError, match="sep"):
        table.to_csv(None, ";", sep=",")


def test_options_name_columns_by_their_own_headings(result):
    pytest.importorskip("jinja2")
    table = result.table()
    text = table.to_latex(columns=["95% CI"], formatters={"95% CI": "({})".format})
    assert r"95\% CI \\" in text and "() " in text
    text = table.to_latex(columns=["n", "term"], header=["5% {a}", r"\emph{{b}}"])
    assert r"5\% \{a\} & \emph{b} \\" in text
    assert "0.50" in table.assign(share=0.5).to_latex(float_format="%.2f")


def test_numbers_keep_their_format_above_the_footnotes(result):
    table = result.table().assign(share=0.5, count=3)
    assert table.to_csv(float_format="%.3f").splitlines()[1].endswith(",0.500,3")


def test_markdown_appends_to_a_file(result, tmp_path):
    path = tmp_path / "tables.md"
    path.write_text("# Tables\n")
    result.table().to_markdown(path, mode="a")
    assert path.read_text().startswith("# Tables\n| term")


def test_an_index_of_labels_is_written_unless_it_is_declined(result):
    table = result.table(labels={"x0": "Age"}).set_index(["term", "level"])
    for write in (table.to_csv, table.to_html, table.to_latex, table.to_markdown, table.to_string):
        assert "Age" in write() and "Age" in write(index=True) and "Age" not in write(index=False)
    assert result.table().to_csv(index=True).splitlines()[1].startswith("0,x0,")


@pytest.mark.parametrize(
    ("writer", "options", "needs", "escaped"),
    [
        ("to_latex", {}, "pandas", r"\textless{}b\textgreater{} \$a\_b\$ 5\% \&"),
        ("to_latex", {"na_rep": ""}, "jinja2", r"\textless{}b\textgreater{} \$a\_b\$ 5\% \&"),
        ("to_html", {}, "pandas", "&lt;b&gt; <span>$</span>a_b<span>$</span> 5% &amp;"),
        ("to_html", {"border": 0}, "pandas", "&lt;b&gt; <span>$</span>a_b<span>$</span> 5% &amp;"),
        ("to_markdown", {}, "pandas", r"\<b\> \$a\_b\$ 5% \&"),
        ("to_markdown", {"tablefmt": "pipe"}, "tabulate", r"\<b\> \$a\_b\$ 5% \&"),
        ("to_string", {}, "pandas", "<b> $a_b$ 5% &"),
    ],
)
def test_markup_is_escaped_everywhere(result, writer, options, needs, escaped):
    pytest.importorskip(needs)
    table = everywhere(result, "<b>\x0b$a_b$\n5%\x00&")
    assert getattr(table, writer)(**options).count(escaped) == len(table) + 3


@pytest.mark.parametrize("text", FORMULAS[:5])
def test_csv_has_no_formula(result, text):
    table = everywhere(result, text)
    cells = [cell for row in csv.reader(io.StringIO(table.to_csv())) for cell in row]
    assert text not in cells and cells.count(f"'{text}") == len(table) + 3
    assert table["95% CI"].iloc[1].startswith("-") and table["95% CI"].iloc[1] in cells


def test_the_summarys_csv_has_no_formula_and_keeps_commas():
    data = draw_frame(0).rename(columns={"x0": "=SUM(1, 2)"})
    rows = csv.reader(io.StringIO(wmf_fit("y ~ .", data, criterion="bic").summary().as_csv()))
    assert "'=SUM(1, 2)" in [row[0] for row in rows]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_excel_has_text_as_it_is(result, engine):
    openpyxl = pytest.importorskip("openpyxl")
    pytest.importorskip(engine)
    for text in [*FORMULAS, "a\x0bb"]:
        file, table = io.BytesIO(), everywhere(result, text)
        table.to_excel(file, "Table 2", engine=engine)
        cells = [cell for row in openpyxl.load_workbook(file)["Table 2"].rows for cell in row]
        types = [cell.data_type for cell in cells if cell.value == text.replace("\x0b", " ")]
        assert types == ["s"] * (len(table) + 3)


def test_the_callers_own_formulas_stay_in_a_workbook(result):
    openpyxl = pytest.importorskip("openpyxl")
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as writer:
        pd.DataFrame({"=1+1": []}).to_excel(writer, index=False)
        result.table(labels={"x0": "=1+1"}).to_excel(writer, startrow=1)
    sheet = openpyxl.load_workbook(file).active
    assert [sheet["A1"].data_type, sheet["A3"].data_type] == ["f", "s"]


def test_word_has_the_index(result):
    docx = pytest.importorskip("docx")
    file = io.BytesIO()
    result.table(labels={"x0": "a\x00b"}).set_index("term").to_docx(file)
    assert [cell.text for cell in docx.Document(file).tables[0].columns[0].cells[:2]] == [
        "term",
        "a b",
    ]


@pytest.fixture(scope="module")
def both(result):
    return result.table(unadjusted=True)


def test_word_spans_the_unadjusted_and_the_adjusted_columns(both):
    docx = pytest.importorskip("docx")
    file = io.BytesIO()
    both.to_docx(file)
    rows = docx.Document(file).tables[0].rows
    above, below, first = ([cell.text for cell in row.cells] for row in rows[:3])
    assert above == ["", "", *["Unadjusted"] * 3, *["Adjusted"] * 3]
    assert [cell.grid_span for cell in rows[0].cells[2:]] == [3] * 6
    assert below == PRINTED + PRINTED[2:] and first[2] == both["unadjusted coefficient"][0]
    assert ["tblHeader" in row._tr.xml for row in rows[:3]] == [True, True, False]


@pytest.mark.parametrize("options", [{}, {"longtable": True}, {"na_rep": ""}, {"index": True}])
@pytest.mark.parametrize("through_pandas", [{}, {"bold_rows": False}])
def test_latex_spans_them_on_every_page(both, options, through_pandas):
    pytest.importorskip("jinja2")
    text = both.to_latex(**options, **through_pandas)
    k = 3 + options.get("index", 0)
    spans = r"& \multicolumn{3}{c}{Unadjusted} & \multicolumn{3}{c}{Adjusted} \\"
    rules = rf"\cmidrule(lr){{{k}-{k + 2}}}\cmidrule(l){{{k + 3}-{k + 5}}}"
    assert text.count(f"{spans}\n{rules}") == text.count(r"\toprule") > 0
    assert r"n & coefficient & 95\% CI & p-value & coefficient & 95\% CI & p-value \\" in text


def test_spans_follow_the_columns_that_are_picked_or_renamed(both):
    text = both.to_latex(columns=["coefficient", "p-value", "n", "unadjusted coefficient"])
    assert r"\multicolumn{2}{c}{Adjusted} &  & \multicolumn{1}{c}{Unadjusted} \\" in text
    text = both.rename(columns=lambda name: name.replace("coefficient", "Beta")).to_latex()
    assert "{Unadjusted}" in text and text.count("& Beta &") == 2


def test_headings_that_make_no_pair_stay_whole(both):
    pytest.importorskip("jinja2")
    texts = [
        both.to_latex(columns=["unadjusted coefficient", "n"]),
        both.rename(columns={"coefficient": "Beta"}).to_latex(),
    ]
    assert all("unadjusted coefficient" in text and "multicolumn" not in text for text in texts)
    text = both.to_latex(header=list("ABCDEFGH"))
    assert "A & B & C & D & E & F & G & H" in text and "multicolumn" not in text
    assert "multicolumn" not in both.to_latex(header=False)


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_spans_and_the_summary_compile(result, tmp_path):
    pytest.importorskip("jinja2")
    table = result.table(unadjusted=True, labels={"g[T.b]": "a level that wraps " * 4})
    parts = [table.to_latex(), table.to_latex(longtable=True), table.to_latex(na_rep="")]
    body = "\n\n".join([*parts, result.summary().as_latex()])
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    (tmp_path / "t.tex").write_text(f"{preamble}\n{body}\n\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-1500:]


def test_a_table_pickled_by_version_0_3_finds_its_class():
    reference = b"cwmfstats._report.safe_frame\nPaperTable\n."
    assert pickle.loads(reference) is PaperTable
    assert pickle.dumps(PaperTable, 0).startswith(reference[:-1])


def test_the_hidden_columns_are_recorded(result):
    table = result.table()
    assert table.attrs["hidden_columns"] == ["level", "joint p-value"]
    table.insert(len(table.columns) - 1, "unit", "cm")
    assert table.to_csv().startswith(",".join([*PRINTED, "unit"]) + "\n")
    assert table.drop(columns="joint p-value").to_csv().startswith(",".join([*PRINTED, "level"]))
    table.insert(1, "level", table.pop("level"))
    assert table.to_csv().startswith("term,level,n,")


def test_a_table_without_that_record_hides_the_same_columns(result):
    table, other = result.table(), result.table()
    other.attrs["notes"] = []
    assert "joint" not in pd.concat([table, other]).to_csv()
    del table.attrs["hidden_columns"]  # as version 0.4 pickled it
    assert "joint" not in table.to_csv()
    table.attrs["picked"] = True
    assert "joint" in table.to_csv()
