"""Every family with imputation, groups, strata, offsets and weights, validated both ways."""

import numpy as np
import pytest
from arrays import draw_any
from numpy.testing import assert_allclose

from wmfstats import wmf_fit
from wmfstats._families import FAMILIES
from wmfstats._imputation import imputation

FEATURES = {
    "imputation": {"missing": "impute"},
    "groups": {"groups": "site"},
    "weights": {"weights": "w"},
    "offset": {"offset": "o"},
    "strata": {},
}
pytestmark = pytest.mark.filterwarnings("ignore:.*alone dominates")


def drawn(seed, family):
    formula, data = draw_any(seed, family, n=240, p=3)
    rng = np.random.default_rng([seed, 1])
    extras = {"w": rng.uniform(0.5, 1.5, 240), "o": rng.normal(0, 0.1, 240)}
    data = data.assign(**extras, site=np.arange(240) // 4, s=np.arange(240) % 2)
    return formula.replace(".", "x0 + x1 + x2"), data


def allowed(family):
    refused = {"strata": family != "cox", "offset": family == "multinomial"}
    return [feature for feature in FEATURES if not refused.get(feature)]


CASES = [
    pytest.param(family, features, id=f"{family}-{'+'.join(features)}")
    for family in FAMILIES
    for features in [*([feature] for feature in allowed(family)), allowed(family)]
]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "features"), CASES)
def test_the_features_work_together(family, features, monkeypatch):
    monkeypatch.setattr(imputation, "N_IMPUTATIONS", 3)
    formula, data = drawn(0, family)
    new = drawn(1, family)[1]
    options = {name: value for feature in features for name, value in FEATURES[feature].items()}
    if "strata" in features:
        formula += " + strata(s)"
    if "imputation" in features:
        data.loc[::9, "x0"] = np.nan
    result = wmf_fit(formula, data, family, n_boot=5, progress=False, **options)
    assert {"x0", "x1"} <= set(result.selected)

    asked = {"models": "selected", "times": 0.5 if family == "cox" else None, "progress": False}
    by_folds = result.validate(cv=2, **asked)
    on_new = result.validate(new, **asked)
    predicted = on_new.predictions.filter(regex="^selected(?!: risk)")
    assert_allclose(predicted.squeeze(), result.predict(new))
    assert len(by_folds.predictions) == 240
    if "groups" in features:
        assert by_folds.predictions["fold"].groupby(data["site"]).nunique().max() == 1

    # Two estimates of one truth, each of which must show the signal.
    first, second = (validation.metrics.loc["selected"] for validation in (by_folds, on_new))
    explained = "R²" if family == "gaussian" else "deviance explained"
    assert min(first["ci_lower"][explained], second["ci_lower"][explained]) > 0
    errors = np.hypot(first["validated_se"], second["validated_se"])
    assert (abs(first["validated"] - second["validated"]) < 4 * errors).all()
