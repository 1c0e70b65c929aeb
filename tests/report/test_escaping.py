"""Names stay text on every route to HTML and LaTeX, and picked columns are written."""

import pickle
import shutil
import subprocess
import unicodedata

import pandas as pd
import pytest
from arrays import draw_frame

from wmfstats import wmf_fit
from wmfstats._report.latex_text import escape_latex

NAME = "<b>a_b & 5%"
IN_HTML = "&lt;b&gt;a_b &amp; 5%"
IN_LATEX = r"\textless{}b\textgreater{}a\_b \& 5\%"
PICK = ["term", "coefficient", "level", "joint p-value"]


@pytest.fixture(scope="module")
def result():
    data = draw_frame(0, p=4).rename(columns={"x0": NAME}).assign(g=list("abc") * 40)
    return wmf_fit("y ~ .", data, keep="g", criterion="bic")


def test_the_style_escapes_cells_headings_and_the_index(result):
    pytest.importorskip("jinja2")
    table = result.table().rename(columns={"n": NAME})
    table = table.set_axis(pd.Index([f"{NAME}{k}" for k in range(len(table))], name=NAME))
    for style in (table.style, table.style.format(precision=2).set_properties(color="red")):
        for html in (style.to_html(), style._repr_html_()):
            assert "<b>" not in html and html.count(IN_HTML) == len(table) + 3
            assert "&amp;nbsp;" not in html and "joint" not in html
    assert table.style.to_latex().count(IN_LATEX) == len(table) + 3
    assert table.style.to_string().count(NAME) == len(table) + 3


def test_the_style_leaves_the_callers_own_formats(result):
    pytest.importorskip("jinja2")
    table = result.table()
    assert IN_HTML in table.style.format(escape="html").to_html()
    assert "<i>120</i>" in table.style.format({"n": "<i>{}</i>"}).to_html()


def test_each_of_the_summarys_tables_escapes_its_names(result):
    table = result.summary().tables[1]
    assert IN_HTML in table.as_html() and IN_HTML in table._repr_html_()
    assert IN_LATEX in table.as_latex_tabular() and IN_LATEX in table._repr_latex_()
    assert NAME in table.as_text() and NAME in table.as_csv()
    assert pickle.loads(pickle.dumps(table)).as_html() == table.as_html()


@pytest.mark.parametrize(
    "pick",
    [
        lambda table: table[PICK],
        lambda table: table[pd.Index(PICK)].head(4).copy(),
        lambda table: table.loc[table["n"] != "", PICK],
        lambda table: table.iloc[:, [0, 2, 5, 6]],
        lambda table: table.filter(PICK),
        lambda table: table.reindex(columns=PICK),
        lambda table: table.reindex(PICK, axis=1),
    ],
)
def test_picked_columns_are_written(result, pick):
    table = result.table()
    picked = pick(table)
    assert picked.to_csv().startswith(",".join(PICK))
    texts = [repr(picked), picked.to_html(), picked.to_latex(), picked.to_markdown()]
    assert all("joint p-value" in text for text in texts) and "joint" not in table.to_csv()


def test_taking_rows_or_dropping_a_column_picks_nothing(result):
    table = result.table()
    table.loc[0, "term"] = "Age"
    table.iloc[1, 0] = "Sex"
    parts = [table[table["n"] != ""], table[:3], table.loc[[0, 1]], table.iloc[[0, 1], :]]
    parts += [table.drop(columns="n"), table.loc[:, table.columns != "n"], table.reindex([1, 0])]
    parts += [table.sort_values("term"), table.dropna(), table.replace("", "-"), table.astype(str)]
    for part in parts:
        assert "Age" in part.to_csv() and "Sex" in part.to_csv() and "joint" not in part.to_csv()


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("∆BP", r"$\Delta$BP"),
        ("5′UTR", r"5$^\prime$UTR"),
        ("√area", r"$\surd$area"),
        ("m² s⁻¹ CO₂", "m$^2$ s$^-$$^1$ CO$_2$"),
        ("x̄ β̂", r"\={x} $\hat{\beta}$"),
        ("Cₘₐₓ", r"C\textsubscript{m}\textsubscript{a}\textsubscript{x}"),
        ("（％）", r"(\%)"),
        ("\ufeffid\u2009a--b", "id a-{}-b"),
        ("♀", "{[}female sign{]}"),
        ("Größe µg °C возраст 年齢", "Größe µg °C возраст 年齢"),
    ],
)
def test_signs_keep_their_meaning_in_latex(text, latex):
    assert escape_latex(text) == latex


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_pdflatex_sets_every_sign(tmp_path):
    blocks = [(0x20, 0x17F), (0x391, 0x3C9), (0x2000, 0x2BFF), (0xFF01, 0xFF5E), (0x1F600, 0x1F64F)]
    signs = [chr(code) for first, last in blocks for code in range(first, last + 1)]
    signs += [*"ϵϑϕάșțʼ˚˂˃㎎㎏㎡ﬁ𝛽", "x̄", "β̂", "V̇O₂", "✔️"]
    lines = [escape_latex(f"a{sign}b") for sign in signs if unicodedata.category(sign[0]) != "Cn"]
    body = "\n\n".join(lines)
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "t.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, [line for line in run.stdout.splitlines() if line.startswith("!")]
