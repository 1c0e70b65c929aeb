"""One selection from start to finish, on arrays. The formula API and the estimators share it."""

from __future__ import annotations

from wmfstats._choice.criteria import CRITERIA
from wmfstats._choice.record import Choice
from wmfstats._design.record import Design
from wmfstats._families import FAMILIES
from wmfstats._options import Options
from wmfstats._paths.full_path import penalized_estimate
from wmfstats._pipeline.checks import check_enough, check_scales
from wmfstats._pipeline.rows import estimable_in, selection_rows
from wmfstats._refit.estimates import estimate
from wmfstats._resampling.folds import make_folds
from wmfstats._resampling.parallel import single_threaded_blas
from wmfstats._resampling.resampling import Resampling
from wmfstats._result.records import FittedSelection, Study, selection_data


def investigate(design: Design, options: Options) -> Study:
    """Check the data, tune the penalty and follow the full-data path."""
    selecting = selection_rows(design, options)
    if selecting is None:
        cautions = check_enough(design, options)
    else:
        check_enough(design.subset(~selecting), options)
        cautions = check_enough(design.subset(selecting), options)
        design = estimable_in(design, ~selecting)
    cautions += check_scales(design, options)
    part = design if selecting is None else design.subset(selecting)
    folds = make_folds(part, FAMILIES[options.family], options.cv, options.random_state)
    with single_threaded_blas:
        resampling = Resampling.gather(selection_data(design, selecting, options), folds, options)
    return Study(design, selecting, resampling, tuple(cautions))


def choose(study: Study, options: Options) -> Choice:
    with single_threaded_blas:
        return CRITERIA[options.criterion].choose(study.resampling, options)


def conclude(study: Study, options: Options) -> FittedSelection:
    """Choose a model under the options' criterion, and refit it."""
    resampling, data = study.resampling, study.resampling.data
    with single_threaded_blas:
        choice = choose(study, options)
        coefs = penalized_estimate(data, resampling.settings, resampling.path, choice.candidates)
        columns, penalized = data.to_data_scale(
            data.solver_columns_of(choice.candidates), coefs[None]
        )
        estimates = estimate(study.estimation_design, data.family, columns)
    return FittedSelection(study, options, choice, estimates, penalized[0])
