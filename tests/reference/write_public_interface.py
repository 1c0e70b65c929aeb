"""Record what a release offers, for tests/test_promise.py.

Run it with that release first on the path; it writes interface_<version>.json beside itself.

    PYTHONPATH=path/to/release python tests/reference/write_public_interface.py

It only uses what it finds, so that one script serves every release.
"""

import dataclasses
import inspect
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import wmfstats

# A fit's name, the first release that has it, its formula and its options.
FITS = [
    ("gaussian", (0, 1), "y ~ x + z + g", {"keep": "g"}),
    ("binomial", (0, 1), "ill ~ x + z + g", {"family": "binomial", "keep": "g"}),
    ("poisson", (0, 1), "count ~ x + z", {"family": "poisson"}),
    ("cox", (0, 2), "Surv(time, ill) ~ x + z", {"family": "cox"}),
    ("multinomial", (0, 2), "grade ~ x + z", {"family": "multinomial"}),
    ("fused", (0, 2), "y ~ x + z + u", {"penalty": "fused"}),
    ("imputed", (0, 2), "y ~ x + gappy", {"missing": "impute"}),
    ("ordinal", (0, 3), "grade ~ x + z", {"family": "ordinal"}),
    ("exposure", (0, 3), "y ~ x + z + u", {"exposure": "z"}),
    ("discoveries", (0, 5), "ill ~ x + z + u", {"family": "binomial", "criterion": "fdr"}),
]
VALIDATED = ("binomial", "cox")
METHODS = ["conf_int", "summary_frame", "models", "compare", "table"]
METHODS += ["exposure_effects", "check_assumptions", "effects", "posterior", "credible_sets"]
TABLES = [{"formatted": False}, {"unadjusted": True}]
TABLES += [{"formatted": False, "unadjusted": True, "unselected": True}]
# Their columns are the fit's own candidates, which are not the release's to promise.
BY_CANDIDATE = ("path",)


def release():
    return tuple(int(part) for part in wmfstats.__version__.split(".")[:2])


def draw_data(n=120):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("xzu"))
    return data.assign(
        g=list("abc") * (n // 3),
        gappy=data["z"].mask(rng.random(n) < 0.1),
        y=2 * data["x"] + rng.normal(size=n),
        ill=1 * (2 * data["x"] + rng.logistic(size=n) > 0),
        count=rng.poisson(np.exp(data["x"])),
        time=rng.exponential(np.exp(-data["x"])),
        grade=np.digitize(2 * data["x"] + rng.logistic(size=n), [-1, 1]),
    )


def own_members(cls):
    """Name the public members that the package defines, and not pandas or scikit-learn."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("wmfstats")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    return sorted(names)


def public_objects():
    """Yield each public object, with the name by which a program reaches it."""
    for name in wmfstats.__all__:
        yield name, getattr(wmfstats, name)
    for module in (wmfstats.errors, wmfstats.simulate):
        for name, value in vars(module).items():
            is_ours = getattr(value, "__module__", "") == module.__name__
            if is_ours and not name.startswith("_"):
                yield f"{module.__name__.removeprefix('wmfstats.')}.{name}", value


def parameters(function):
    """Write each as "name KIND", and add "optional" if it has a default."""
    return [
        f"{one.name} {one.kind.name}" + " optional" * (one.default is not one.empty)
        for one in inspect.signature(function).parameters.values()
    ]


class Interface:
    def __init__(self):
        self.names = set()
        self.signatures = {}
        self.columns = {}

    def add(self, name, value):
        self.names.add(name)
        if inspect.isfunction(value):
            self.signatures[name] = parameters(value)
        elif inspect.isclass(value):
            self.add_class(name, value)

    def add_class(self, name, cls):
        for member in own_members(cls):
            self.add(f"{name}.{member}", getattr(cls, member, None))
        if issubclass(cls, Exception):  # programs catch it by its bases too
            self.names |= {f"{name} is a {base.__name__}" for base in cls.__mro__[1:-1]}
        elif hasattr(cls, "get_params"):  # users call no other class
            self.signatures[name] = parameters(cls)

    def add_returned(self, name, read):
        """Record a value's kind and its columns, unless this fit has no such value."""
        try:
            value = read()
        except wmfstats.WMFError:
            return
        self.names.add(name)
        if isinstance(value, pd.Series):
            self.names.add(f"{name} is a Series")
        if isinstance(value, pd.DataFrame):
            self.names.add(f"{name} is a DataFrame")
            self.names |= {f"{name} is indexed by {level}" for level in value.index.names if level}
            if not name.endswith(BY_CANDIDATE):
                self.columns[name] = [str(column) for column in value.columns]

    def add_attributes(self, name, instance):
        for member in own_members(type(instance)):
            if not inspect.isfunction(getattr(type(instance), member)):
                self.add_returned(f"{name}.{member}", lambda m=member: getattr(instance, m))

    def add_result(self, name, result):
        self.add_attributes(name, result)
        for method in METHODS:
            if hasattr(result, method):
                self.add_returned(f"{name}.{method}()", getattr(result, method))
        if hasattr(result, "table"):
            self.add_tables(name, result)
        if hasattr(result, "validate") and name in VALIDATED:
            self.add_validation(f"{name}.validate()", result)

    def add_validation(self, name, result):
        options = {"by": "g"} if release() >= (0, 5) else {}
        validation = result.validate(draw_data(), **options)
        self.add_attributes(name, validation)
        if hasattr(validation, "decisions"):
            self.add_returned(f"{name}.decisions()", validation.decisions)

    def add_tables(self, name, result):
        self.add_class("table()", type(result.table()))
        for options in TABLES:
            if options.keys() <= inspect.signature(result.table).parameters.keys():
                given = ", ".join(f"{key}={value}" for key, value in options.items())
                self.add_returned(f"{name}.table({given})", lambda o=options: result.table(**o))

    def add_fitted_estimator(self, name, response):
        data = draw_data()
        fitted = getattr(wmfstats, name)(n_boot=20).fit(data[["x", "z"]], data[response])
        learnt = [key for key in dir(fitted) if key.endswith("_") and not key.startswith("_")]
        self.names |= {f"{name}.{key}" for key in learnt}


def describe():
    """Return the imported release's public names, signatures and frames' columns."""
    interface = Interface()
    for name, value in public_objects():
        interface.add(name, value)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wmfstats.WMFWarning)
        for name, since, formula, options in FITS:
            if release() >= since:
                result = wmfstats.wmf_fit(formula, draw_data(), n_boot=20, **options)
                interface.add_result(name, result)
        interface.add_fitted_estimator("WMFRegressor", "y")
        interface.add_fitted_estimator("WMFClassifier", "ill")
    return {
        "names": sorted(interface.names),
        "signatures": interface.signatures,
        "columns": interface.columns,
    }


if __name__ == "__main__":
    path = Path(__file__).with_name("interface_{}.{}.json".format(*release()))
    path.write_text(json.dumps(describe(), sort_keys=True) + "\n", encoding="utf-8")
    print(path)
