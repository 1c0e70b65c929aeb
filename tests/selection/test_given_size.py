"""select(size=) is a whole result, of the best model of that size."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from arrays import draw_frame

from wmfstats import wmf_fit
from wmfstats.errors import OptionError


@pytest.fixture(scope="module")
def votes():
    return sm.datasets.anes96.load_pandas().data.drop(columns="popul")[:400]


@pytest.fixture(scope="module", params=[True, False], ids=["safeguard", "published"])
def result(request, votes):
    return wmf_fit("vote ~ .", votes, "binomial", safeguard=request.param, n_boot=20)


@pytest.mark.parametrize("size", [0, 1, 6, 9])
def test_it_is_the_model_in_sizes_with_its_own_refit(result, votes, size):
    sized = result.select(size=size)
    assert tuple(sized.selected) == result.sizes["model"][size]
    x = votes[sized.selected].assign(Intercept=1.0)
    expected = sm.Logit(votes["vote"], x).fit(disp=False).params
    np.testing.assert_allclose(sized.params, expected[sized.params.index], rtol=1e-6)
    summary = sized.summary().as_text()
    assert "size given" in summary and "The size was given" in summary
    (line,) = (line for line in summary.splitlines() if "SELECTED" in line)
    assert line.split()[0] == str(size)


def test_the_size_survives_saving_but_not_another_select(result):
    sized = pickle.loads(pickle.dumps(result.select(size=6)))
    assert sized.notes == result.select(size=6).notes
    assert sized.select().selected == result.selected
    assert sized.select("bic").selected == result.select("bic").selected


@pytest.mark.slow
def test_probabilities_and_other_criteria_do_not_depend_on_it(votes):
    fits = [wmf_fit("vote ~ .", votes, "binomial", n_boot=20) for _ in range(2)]
    sized = fits[1].select(size=1)
    assert sized.posterior()["probability"].equals(fits[0].posterior()["probability"])
    assert sized.compare().equals(fits[0].compare())


@pytest.mark.slow
def test_validation_repeats_the_size_in_each_fold(result):
    validation = result.select(size=6).validate(cv=3, models="selected")
    assert validation.selection.sum() == pytest.approx(6)


def test_a_size_beyond_those_that_were_followed_is_found():
    result = wmf_fit("y ~ .", draw_frame(0, n=200, p=40, beta=(1, 1)), keep="x39", n_boot=20)
    assert result.sizes.index.max() < 25
    assert len(result.select(size=25).selected) == 26


def test_sizes_that_cannot_be_had_are_refused(result):
    with pytest.raises(OptionError, match="size=10 was found among the 9 columns"):
        result.select(size=10)
    with pytest.raises(OptionError, match="size has no effect on criterion='bic'"):
        result.select("bic", size=2)
    for size in (-1, 2.5, True):
        with pytest.raises(OptionError, match="size"):
            result.select(size=size)
