"""Random data frames as they come: mixed dtypes, holes and odd names."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

ODD_NAMES = [
    *["x", "z", "1st Flr SF", "Sepal.Length", "HLA-B", "class", "größe", "µg", "C", "Q", "I", "np"],
    *["a:b", "a`b", "it's", 'say "x"', "back\\slash", "log(x)", "", " ", ".", "x ~ z", "1/0", "id"],
    *["<b>$_%", "line\nbreak", 0, 7, 2.5],
]


def _choice(values, dtype=None):
    return lambda rng, n: pd.Series(rng.choice(values, n).tolist(), dtype=dtype)


def _normal(scale=1.0, shift=0.0, dtype=float):
    return lambda rng, n: pd.Series(shift + scale * rng.normal(size=n)).astype(dtype)


USABLE_COLUMNS = {
    "float": _normal(),
    "tiny": _normal(1e-9),
    "huge": _normal(1e9),
    "far": _normal(shift=1e9),
    "float32": _normal(dtype="float32"),
    "nullable float": _normal(dtype="Float64"),
    "object numbers": _normal(dtype=object),
    "text numbers": _choice(["1", " 2", "3.5 "], object),
    "int8": _choice([-128, 0, 5, 127], "int8"),
    "nullable int": _choice([1, 2, 3, 4], "Int64"),
    "bool": _choice([False, True]),
    "nullable bool": _choice([False, True], "boolean"),
    "text": _choice(["a", "b", "c"]),
    "string": _choice(["no", "yes", "yes "], "string"),
    "rare level": _choice(["common"] * 15 + ["rare"], object),
    "category": _choice(["lo", "hi"], pd.CategoricalDtype(["lo", "unused", "hi"])),
    "constant": _choice([3.0]),
    "one level": _choice(["only"]),
    "alternating": lambda rng, n: pd.Series(np.arange(n) % 2),
}
FAULTY_COLUMNS = {
    "empty": _choice([np.nan]),
    "infinite": _choice([1.0, 2.0, np.inf]),
    "overflowing": _normal(1e300),
    "broken numbers": _choice(["1", "2", "3", "?", "1,5"]),
    "case variants": _choice(["Male", "male", "female"]),
    "free text": lambda rng, n: pd.Series([f"note {i}" for i in range(n)], dtype=object),
    "dates": lambda rng, n: pd.Series(pd.date_range("2020-01-01", periods=n)),
    "lists": lambda rng, n: pd.Series([[i] for i in range(n)], dtype=object),
    "mixed": lambda rng, n: pd.Series(([1, "a", 2.5, True] * n)[:n], dtype=object),
}
RESPONSES = {
    "gaussian": [_normal(), _normal(1e6, 1e9), _choice([1, 2, 3, 9], "Int64")],
    "binomial": [_choice([0, 1]), _choice([False, True]), _choice(["no", "yes"])],
    "poisson": [lambda rng, n: pd.Series(rng.poisson(2, n)), _choice([0, 0, 0, 1, 40], "uint8")],
}
INDEXES = [
    pd.RangeIndex,
    lambda n: pd.Index(np.arange(n)[::-1] // 2),
    lambda n: pd.Index([f"row {i}" for i in range(n)]),
    lambda n: pd.date_range("2021-03-20", periods=n, tz="Europe/Paris"),
    lambda n: pd.MultiIndex.from_arrays([np.arange(n) % 3, np.arange(n)]),
]


def _with_holes(series, rng, share):
    holes = rng.random(len(series)) < share
    if series.dtype == bool and holes.any():
        series = series.astype(object)
    return series.mask(holes)


@st.composite
def frames(draw, family="gaussian", max_rows=60, max_columns=6):
    """A frame whose column "y" suits `family`. About one in four has a column to refuse."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    n = int(rng.integers(0, 6) if rng.random() < 0.1 else rng.integers(6, max_rows + 1))
    names = draw(st.lists(st.sampled_from(ODD_NAMES), max_size=max_columns, unique=True))
    makers = {"y": draw(st.sampled_from(RESPONSES[family]))}
    for name in names:
        kinds = FAULTY_COLUMNS if rng.random() < 0.08 else USABLE_COLUMNS
        makers[name] = kinds[draw(st.sampled_from(list(kinds)))]
    shares = rng.choice([0, 0.05, 0.5], size=len(makers), p=[0.6, 0.35, 0.05])
    columns = {
        name: _with_holes(make(rng, n), rng, share)
        for (name, make), share in zip(makers.items(), shares, strict=True)
    }
    frame = pd.DataFrame(columns).set_axis(draw(st.sampled_from(INDEXES))(n))
    # A refusal needs a reason: a faulty column, an identifier, or too few rows or outcomes.
    complete = frame.dropna()["y"]
    frame.attrs["must_fit"] = (
        not any(make in FAULTY_COLUMNS.values() for make in makers.values())
        and "id" not in names
        and len(complete) >= max(24, n / 2)
        and (complete != complete.mode()[0]).sum() >= 6
    )
    return frame
