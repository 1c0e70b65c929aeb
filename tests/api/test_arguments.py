import numpy as np
import pytest
import statsmodels.api as sm
from arrays import draw_frame

import wmfstats
from wmfstats import MemoryLimitError, OptionError, WMFError, wmf_fit

DATA = draw_frame(0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "binomal"}, "Did you mean 'binomial'.*'gaussian', 'binomial', 'poisson'"),
        ({"family": sm.families.Gamma()}, "log link only"),
        ({"family": sm.families.Tweedie()}, "'tweedie'.*choices"),
        (
            {"family": sm.families.Binomial(sm.families.links.Probit())},
            "logit link only, not probit",
        ),
        ({"penalty": "ridge"}, "penalty='ridge'.*'adaptive_lasso'"),
        ({"criterion": "BIC"}, "Did you mean 'bic'"),
        ({"nboot": 5}, "no argument 'nboot'. Did you mean 'n_boot'"),
        ({"n_boot": 0}, "n_boot=0.*at least 1"),
        ({"n_boot": 2.5}, "whole number"),
        ({"cv": 1}, "cv=1.*splitter"),
        ({"cv": "loo"}, "cv='loo'"),
        ({"gamma": -1}, "gamma=-1"),
        ({"c": np.nan}, "c=nan"),
        ({"l2": 0.1}, "l2 has no effect"),
        ({"penalty": "scad", "gamma": 3}, "gamma has no effect"),
        ({"screen": True}, "screen=True.*'auto' or False"),
        ({"safeguard": "no"}, "True or False"),
        ({"unit": "group"}, "'column', 'term'"),
        ({"missing": "keep"}, "'drop', 'raise', 'impute'"),
        ({"n_jobs": 0}, "n_jobs=0"),
        ({"random_state": -1}, "random_state=-1"),
        ({"bootstrap": "residual", "family": "poisson"}, "gaussian family.*'pairs'"),
        ({"bootstrap": "residual", "groups": np.arange(120) // 2}, "no groups"),
    ],
)
def test_a_wrong_option_is_named_with_its_remedy(arguments, message):
    with pytest.raises(OptionError, match=message):
        wmf_fit("y ~ .", DATA, **arguments)


@pytest.mark.parametrize("family", [sm.families.Poisson(), sm.families.Poisson])
def test_a_statsmodels_family_is_understood(family):
    assert "poisson" in repr(wmf_fit("y ~ .", draw_frame(0, "poisson"), family, criterion="bic"))


def test_too_many_resamples_are_refused_with_their_size():
    with pytest.raises(MemoryLimitError, match=r"n_boot=100,000,000.*GB"):
        wmf_fit("y ~ .", DATA, n_boot=10**8)


def test_the_results_methods_check_their_arguments():
    result = wmf_fit("y ~ .", DATA, n_boot=10)
    for call, message in [
        (lambda: result.models(99), "0 to 8"),
        (lambda: result.predict(DATA, "class"), "'mean', 'linear'"),
        (lambda: result.select("bic", n_boot=5), "safeguard, c"),
        (lambda: result.conf_int(95), "between 0 and 1"),
        (lambda: result.plot("pth"), "Did you mean 'path'"),
    ]:
        with pytest.raises(OptionError, match=message):
            call()


def test_a_drawn_seed_is_stated_and_repeats_the_fit():
    first = wmf_fit("y ~ .", DATA, random_state=np.random.default_rng(5))
    seed = int(str(first.summary()).split("Seed:")[1].split()[0])
    assert wmf_fit("y ~ .", DATA, random_state=seed).sizes.equals(first.sizes)
    assert not wmf_fit("y ~ .", DATA).sizes.equals(first.sizes)


def test_errors_and_warnings_each_have_one_root():
    for name in wmfstats.errors.__all__:
        assert issubclass(
            getattr(wmfstats, name), WMFError if name.endswith("Error") else wmfstats.WMFWarning
        )
