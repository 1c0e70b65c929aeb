import pickle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from wmfstats import wmf_fit


def drawn(validation):
    ax = validation.plot(ax=Figure().subplots())
    return np.concatenate([line.get_xydata() for line in ax.lines])


def test_a_validation_pickled_by_version_0_4_prints_and_plots():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=120), "dead": rng.binomial(1, 0.8, 120)})
    data["time"] = rng.exponential(np.exp(-data["x"]))
    result = wmf_fit("Surv(time, dead) ~ x", data, "cox", keep="x")
    validation = result.validate(data, times=[0.5])

    old = pickle.loads(pickle.dumps(validation))
    evaluation = vars(old._evaluation)
    evaluation["blocks"] = evaluation.pop("units")
    for rows in {predicted.rows for predicted in evaluation["held_out"].values()}:
        own = vars(rows)
        own.update(vars(own.pop("history")))
        del own["imputations"], own["roles"]

    loaded = pickle.loads(pickle.dumps(old))
    assert repr(loaded) == repr(validation)
    np.testing.assert_array_equal(drawn(loaded), drawn(validation))
