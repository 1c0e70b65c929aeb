"""The safeguard for Gaussian data, written plainly and slowly. Columns are numbered from 0."""

from collections import Counter

import numpy as np


def residuals(x, y, model):
    z = np.column_stack([np.ones(len(x)), x[:, sorted(model)]])
    return y - z @ np.linalg.lstsq(z, y, rcond=None)[0]


def squares(x, y, model):
    return np.sum(residuals(x, y, model) ** 2)


def exchanged(x, y, model):
    """Make the best exchange of one column for another, until none lowers the squares."""
    while True:
        outside = set(range(x.shape[1])) - model
        options = [model, *((model - {old}) | {new} for old in model for new in outside)]
        best = min(options, key=lambda option: squares(x, y, option))
        if best == model:
            return model
        model = best


def best_by_size(x, y, path_models):
    """Improve the path's model of each size, and the last size's with its best addition."""
    best = [frozenset()]
    for size in range(1, x.shape[1] + 1):
        larger = [best[-1] | {new} for new in set(range(x.shape[1])) - best[-1]]
        starts = [min(larger, key=lambda model: squares(x, y, model))]
        if size in path_models:
            starts.append(frozenset(path_models[size]))
        ends = [exchanged(x, y, start) for start in starts]
        best.append(min(ends, key=lambda model: squares(x, y, model)))
    return best


def left_out_deviance(x, y, model):
    """Return n log(PRESS / n), by really leaving out each row."""
    z = np.column_stack([np.ones(len(x)), x[:, sorted(model)]])
    errors = []
    for i in range(len(x)):
        coefs = np.linalg.lstsq(np.delete(z, i, axis=0), np.delete(y, i), rcond=None)[0]
        errors.append(y[i] - z[i] @ coefs)
    return len(x) * np.log(np.mean(np.square(errors)))


def counts_by_size(resamples, path_of):
    drawn = [best_by_size(x, y, path_of(x, y)) for x, y in resamples]
    return [Counter(models) for models in zip(*drawn, strict=True)]


def most_frequent(counts, ranks):
    """A tie goes to the model whose columns are more often included, and then higher ranked."""

    def inclusions(model):
        return sum(count * len(model & other) for other, count in counts.items())

    def key(model):
        return -counts[model], -inclusions(model), sorted(ranks[j] for j in model)

    return min(counts, key=key)


def log_scores(x, y, counts, path_of):
    """Return the log score of every model that the rule compares."""
    p = x.shape[1]
    ranks = np.argsort(np.argsort(-np.abs(np.corrcoef(y, x.T)[0, 1:])))
    scores = {}
    for size, best in enumerate(best_by_size(x, y, path_of(x, y))):
        for model in {best, most_frequent(counts[size], ranks)}:
            frequency = counts[size][model] / counts[size].total()
            cost = left_out_deviance(x, y, model) + (2 * np.log(max(p, 8)) - 1) * size
            scores[model] = np.log(frequency + 0.3) - cost / 12
    return scores
