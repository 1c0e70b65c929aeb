import re

import numpy as np
import pytest

from wmfstats import DataError, wmf_fit

pytestmark = pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning")


def test_saheart(real_data):
    data = real_data("saheart.csv")
    result = wmf_fit("chd ~ .", data, family="binomial")
    assert result.selected == ["tobacco", "ldl", "famhist[T.Present]", "typea", "age"]
    assert wmf_fit("chd ~ .", data, family="binomial", safeguard=False).selected == ["age"]
    assert result.select(safeguard=False).selected == ["age"]
    assert result.predict(data).mean() == pytest.approx(160 / 462)


def test_prostate(real_data):
    assert wmf_fit("lpsa ~ . - train", real_data("prostate.csv")).selected == [
        "lcavol",
        "lweight",
        "svi",
    ]


def test_biochemists(real_data):
    result = wmf_fit("art ~ .", real_data("biochemists.csv"), "poisson")
    assert "ment" in result.selected and "overdispersed" in " ".join(result.notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "response", "family", "expected"),
    [
        ("titanic.csv", "Survived", "binomial", "Sex[T.male]"),
        ("ames.csv", "SalePrice", "gaussian", "Overall Qual"),
        ("pima_na.csv", "diabetes", "binomial", "glucose"),
        ("hitters.csv", "Salary", "gaussian", "Hits"),
        ("birthwt.csv", "low", "binomial", "bwt"),
        ("colon.csv.gz", "tissue", "binomial", None),
    ],
)
def test_a_frame_fits_as_read_or_after_the_one_change_it_asks_for(
    real_data, name, response, family, expected
):
    data = real_data(name)
    try:
        result = wmf_fit(f"{response} ~ .", data, family, n_boot=100, progress=False)
    except DataError as error:
        formula = re.findall(rf"{response} ~ [^\n\"]*", str(error))[-1]
        result = wmf_fit(formula, data, family, n_boot=100, progress=False)
    assert expected is None or expected in result.selected
    assert np.isfinite(result.bse).all() and len(str(result.summary()).splitlines()) < 150


def test_titanic_has_one_model_whatever_the_seed(real_data):
    data, formula = real_data("titanic.csv"), "Survived ~ Pclass + Sex + Age + SibSp + Parch + Fare"
    models = {tuple(wmf_fit(formula, data, "binomial", random_state=s).selected) for s in range(8)}
    assert models == {("Pclass", "Sex[T.male]", "Age", "SibSp")}


def test_columns_that_hide_each_other_are_selected_together(real_data):
    result = wmf_fit("art ~ .", real_data("biochemists.csv"), "poisson")
    assert result.selected == ["fem[T.Women]", "kid5", "ment"]
