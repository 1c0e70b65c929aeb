"""Write the saved results of the current format, with what they must give when opened.

Run this once for each new format. It refuses to replace the files of an existing one.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from wmfstats import WMFWarning, simulate, wmf_fit
from wmfstats._result.state import FORMAT

warnings.simplefilter("ignore", WMFWarning)
rng = np.random.default_rng(0)
tall = (
    simulate.logistic_example(160)
    .data.iloc[:, :6]
    .assign(g=rng.choice(list("abc"), 160), w=rng.uniform(1, 2, 160))
)
tall["y"] = np.where((tall["y"] == 1) | (tall["g"] == "c"), "case", "control")
wide = simulate.scenario(6, 100).data.iloc[:60]
small = tall[:80]
gaps = small.assign(x2=small["x2"].mask(small.index % 7 == 0))
markers = pd.DataFrame(rng.normal(size=(60, 80))).add_prefix("x").assign(y=np.arange(60) % 2)
markers.iloc[:, :20] += 2.5 * markers[["y"]].to_numpy()
results = {
    "binomial": (
        tall,
        wmf_fit(
            "y ~ bs(x1, df=3) + standardize(x2) + x3 + np.abs(x4) + x5 + g",
            tall,
            "binomial",
            unit="term",
            keep="x3",
            weights="w",
            n_boot=40,
        ),
    ),
    "gaussian": (
        wide,
        wmf_fit("y ~ .", wide, penalty="adaptive_enet", inference="split", n_boot=40),
    ),
    "cox": (
        small,
        wmf_fit(
            "Surv(w / exp(x1), x4 < 1) ~ ns(x1, 2) + x2 * x3 + strata(g)", small, "cox", n_boot=20
        ),
    ),
    "multinomial": (small, wmf_fit("g ~ x1 + x2 + y", small, "multinomial", n_boot=20)),
    "imputed": (
        small,
        wmf_fit(
            "round(exp(x1)) ~ x2 + g + y", gaps, "negative_binomial", missing="impute", n_boot=20
        ),
    ),
    "ordinal": (
        small,
        wmf_fit(
            "I((x1 + x4 > 0) + 1 * (w > 1.5)) ~ x1 + x2 + x5 + g", small, "ordinal", exposure="x2"
        ),
    ),
    "fused": (wide, wmf_fit("y ~ .", wide, penalty="fused", n_boot=20)),
    "discoveries": (tall, wmf_fit("y ~ . - w", tall, "binomial", criterion="fdr", n_boot=20)),
    "exact": (markers, wmf_fit("y ~ .", markers, "binomial", n_boot=20)),
    "sized": (
        small,
        wmf_fit("y ~ .", small, "binomial", sampling_weights="w", n_boot=20).select(size=2),
    ),
}
for name, (data, result) in results.items():
    path = Path(__file__).with_name(f"format{FORMAT}_{name}.json")
    expected = {
        "selected": result.selected,
        "compare": result.compare()["size"].tolist(),
        "newdata": data[:3].to_dict("list"),
        "predicted": result.predict(data[:3]).to_numpy().tolist(),
        "averaged": result.predict(data[:3], model="averaged").to_numpy().tolist(),
        "mf": result.sizes["mf"].tolist(),
        "effects": result.effects()["estimate"].tolist(),
    }
    for attribute in ("bse", "pvalues", "penalized_params", "inclusion", "path"):
        expected[attribute] = getattr(result, attribute).to_numpy().tolist()
    if name == "discoveries":
        expected["probabilities"] = result.posterior()["probability"].tolist()
    with open(path, "x") as file:
        json.dump(expected, file)
    result.save(path.with_suffix(".wmf"))
