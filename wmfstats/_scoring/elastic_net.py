"""How the safeguard treats the elastic net, which means to keep correlated neighbours together.

1. Its models are the path's own, since an exchange would trade one neighbour for noise.
2. Near-duplicates count for little more than one column, in the optimism and in the price.
3. The price is lower, because no exchange seeks out the luckiest noise.
4. The frequencies weigh more, because its groups show in them and hardly in the deviance.

`Search.of` chooses this scorer, and sees to the first. docs/accuracy.md measures all four.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from wmfstats._common import Floats
from wmfstats._scoring.scorer import Model, Scorer


class ElasticNetScorer(Scorer):
    temperature = 18.0

    @property
    def price(self) -> float:
        return math.log(self.n_priced)

    def effective_share(self, model: Model) -> float:
        """Return the model's effective degrees of freedom, as a share of its columns.

        That is (1 + l2) mean(d / (d + l2)), over the eigenvalues d of their correlations.
        """
        if not model:
            return 1.0
        l2 = self.settings.l2
        (fit,) = self.refits([model])
        z = self.data.standardized(fit.solver_columns[self.data.columns.n_kept :])
        values = np.linalg.eigvalsh((z * self.data.weights) @ z.T).clip(0.0)
        return float((1.0 + l2) * np.mean(values / (values + l2)))

    def _optimism(self, model: Model) -> float:
        return self.effective_share(model) * super()._optimism(model)

    def model_prices(self, models: Sequence[Model]) -> Floats:
        return super().model_prices(models) * [self.effective_share(model) for model in models]
