import numpy as np
import pytest
from arrays import draw_frame
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from wmfstats import WMFClassifier, WMFRegressor, wmf_fit


# The checks use tiny, separated and signal-free data, which we and scikit-learn rightly warn of.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wmfstats.WMFWarning", "ignore:No features were selected")
@parametrize_with_checks(
    [WMFRegressor(), WMFRegressor("poisson", n_boot=50), WMFClassifier()],
    expected_failed_checks=lambda _: {
        f"check_sample_weight_equivalence_on_{kind}_data": "repeated rows are more evidence"
        for kind in ("dense", "sparse")
    },
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("family", "estimator"),
    [
        ("gaussian", WMFRegressor()),
        ("poisson", WMFRegressor("poisson")),
        ("binomial", WMFClassifier()),
    ],
)
def test_an_estimator_gives_the_formulas_answer(family, estimator):
    data = draw_frame(0, family, n=300)
    x, result = data.drop(columns="y"), wmf_fit("y ~ .", data, family)
    estimator.fit(x, data["y"])
    assert list(estimator.get_feature_names_out()) == result.selected == ["x0", "x1", "x3"]
    assert estimator.result_.sizes.equals(result.sizes)
    means = estimator.predict_proba(x)[:, 1] if family == "binomial" else estimator.predict(x)
    np.testing.assert_allclose(means, result.predict(data))
    np.testing.assert_array_equal(estimator.transform(x), data[result.selected])


def test_pipelines_and_cross_validation():
    data = draw_frame(0, n=300)
    x, y = data.drop(columns="y"), data["y"]
    as_selector = make_pipeline(StandardScaler(), WMFRegressor(), Ridge()).set_output(
        transform="pandas"
    )
    assert list(as_selector.fit(x, y)[-1].feature_names_in_) == ["x0", "x1", "x3"]
    assert cross_val_score(as_selector, x, y, cv=3).min() > 0.6
    assert cross_val_score(WMFClassifier(), x, np.where(y > 0, "up", "down"), cv=3).min() > 0.7
