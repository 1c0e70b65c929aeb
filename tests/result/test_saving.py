import copy
import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from arrays import draw_frame
from matplotlib import pyplot
from sklearn.model_selection import KFold

import wmfstats
from wmfstats import SavedResultError, wmf_fit
from wmfstats._result import archive

SAVED = Path(__file__).parents[1] / "reference"


@pytest.fixture(scope="module")
def fitted():
    data = draw_frame(0, n=200).assign(g=list("abcd") * 50, __array__=1.0)
    data["y"] = np.where(data["y"] + 2 * (data["g"] == "b") > 0.5, "yes", "no")
    shift = 7.0  # noqa: F841 - the formula reads it
    formula = "y ~ bs(x0, df=3) + np.log(x1 + shift) + standardize(x3) + x4 + g + __array__"
    return data, wmf_fit(formula, data, "binomial", unit="term", cv=KFold(5), n_boot=30)


def by_file(result, folder):
    result.save(folder / "result.wmf")
    return wmfstats.load(folder / "result.wmf")


def by_joblib(result, folder):
    joblib.dump(result, folder / "result.joblib")
    return joblib.load(folder / "result.joblib")


@pytest.mark.slow
@pytest.mark.parametrize(
    "round_trip",
    [by_file, by_joblib, lambda r, _: pickle.loads(pickle.dumps(r)), lambda r, _: copy.deepcopy(r)],
)
def test_a_result_comes_back_whole(fitted, round_trip, tmp_path, monkeypatch):
    data, result = fitted
    restored = round_trip(result, tmp_path)
    with monkeypatch.context() as patched:
        patched.setattr(
            "wmfstats._resampling.frequencies._resample", lambda *_: pytest.fail("bootstrapped")
        )
        assert restored.models().equals(result.models())
    assert "bs(x0, df=3)" in restored.selected_terms
    assert str(restored.summary()) == str(result.summary())
    assert restored.predict(data, "class").equals(result.predict(data, "class"))
    assert restored.predict(data).equals(result.predict(data))
    for name in ("sizes", "path", "inclusion", "penalized_params", "resid"):
        assert getattr(restored, name).equals(getattr(result, name))
    assert restored.compare().equals(result.compare())


def look_at(result):
    result.summary(), result.compare(), result.sizes, result.path, result.models(1)
    result.select(safeguard=False).sizes, result.select("cv"), result.select("stability")
    for kind in ("selection", "cv", "inclusion"):
        result.plot(kind)
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {}),
        ("binomial", {}),
        ("gaussian", {"safeguard": False}),
        ("gaussian", {"criterion": "mf"}),
        ("binomial", {"criterion": "bic"}),
        ("gaussian", {"criterion": "cv"}),
        ("gaussian", {"criterion": "stability"}),
    ],
)
def test_looking_at_a_result_does_not_change_what_it_saves(family, options):
    """The factor gives the paper's rules candidates of their own."""
    data = draw_frame(0, family, n=120, p=12).assign(g=list("abc") * 40)
    result = wmf_fit("y ~ .", data, family, n_boot=60, **options)
    before = copy.deepcopy(result.__getstate__())
    look_at(result)
    np.testing.assert_equal(result.__getstate__(), before)
    np.testing.assert_equal(copy.deepcopy(result).__getstate__(), before)


def test_an_averaged_model_is_saved_once_it_is_built(monkeypatch):
    result = wmf_fit("y ~ .", draw_frame(0), n_boot=20)
    expected = result.predict(model="averaged")
    monkeypatch.setattr("wmfstats._result.records.average", lambda *_: pytest.fail("built"))
    assert copy.deepcopy(result).predict(model="averaged").equals(expected)


@pytest.mark.parametrize("name", ["format1_gaussian", "format2_gaussian", "format3_gaussian"])
def test_an_old_file_saved_again_keeps_all_its_tables(name):
    def n_tables(state):
        return [len(saved.get("counts", saved.get("tables"))) for saved in state]

    old = archive.read(SAVED / f"{name}.wmf")["evidence"]
    again = wmfstats.load(SAVED / f"{name}.wmf").__getstate__()["evidence"]
    assert n_tables(again) == n_tables([old] if name.startswith("format1") else old)


@pytest.mark.slow
def test_a_new_process_predicts_the_same(fitted, tmp_path):
    data, result = fitted
    result.save(tmp_path / "result.wmf")
    (tmp_path / "both.pickle").write_bytes(pickle.dumps((result, data)))
    program = (
        "import pickle, wmfstats; result, data = pickle.load(open('both.pickle', 'rb'));"
        "print([r.predict(data).tolist() for r in (result, wmfstats.load('result.wmf'))])"
    )
    printed = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, check=True
    ).stdout
    assert json.loads(printed) == [result.predict(data).tolist()] * 2


def test_a_pickle_holds_no_class_but_the_result_and_arrays(fitted):
    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            assert module.startswith("numpy") or (module, name) == ("wmfstats", "WMFResult")
            return super().find_class(module, name)

    assert Strict(io.BytesIO(pickle.dumps(fitted[1]))).load().selected == fitted[1].selected


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.stem for path in SAVED.glob("format*.wmf")))
def test_files_of_every_format_still_open(name):
    """These files were written once, by `write_saved_results.py`. Never write them again."""
    result = wmfstats.load(SAVED / f"{name}.wmf")
    expected = json.loads((SAVED / f"{name}.json").read_text())
    assert result.selected == expected["selected"] and result.selected[0][:10] in str(
        result.summary()
    )
    assert result.compare()["size"].tolist()[: len(expected["compare"])] == expected["compare"]
    np.testing.assert_allclose(
        result.predict(pd.DataFrame(expected["newdata"])), expected["predicted"], rtol=1e-10
    )
    for attribute in ("bse", "penalized_params", "inclusion", "path"):
        np.testing.assert_allclose(
            getattr(result, attribute), expected[attribute], rtol=1e-7, atol=1e-12
        )
    # These are separated fits, whose recorded p-values are Wald's. `refit` still has those.
    was_wald = name in ("format1_binomial", "format2_binomial", "format3_binomial")
    was_wald |= name.endswith("multinomial") and name < "format5"
    tests = result.refit if was_wald else result
    # This one recorded the profile about a lower maximum of Firth's likelihood.
    rtol = 0.4 if name == "format4_binomial" else 1e-7
    np.testing.assert_allclose(tests.pvalues, expected["pvalues"], rtol=rtol, atol=1e-12)
    # From format 4, the safeguard's file lacks the folds' errors, on which its choice did not rest.
    column = "wmf" if "wmf" in expected else "mf"
    np.testing.assert_allclose(result.sizes[column], expected[column], rtol=1e-10)
    if "probabilities" in expected:
        np.testing.assert_array_equal(result.posterior()["probability"], expected["probabilities"])
    if "effects" in expected:
        np.testing.assert_allclose(result.effects()["estimate"], expected["effects"], rtol=1e-7)
    averaged = result.predict(pd.DataFrame(expected["newdata"]), model="averaged")
    assert np.isfinite(averaged.to_numpy()).all() and len(result.table())
    if "averaged" in expected:
        np.testing.assert_allclose(averaged, expected["averaged"], rtol=1e-10)


def test_a_failed_save_leaves_the_old_file(fitted, tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    (tmp_path / "result.wmf").write_bytes(b"old")
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(SavedResultError, match="No space left"):
        fitted[1].save(tmp_path / "result.wmf")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_files_that_cannot_be_opened_say_why(fitted, tmp_path):
    path = tmp_path / "result.wmf"
    with pytest.raises(SavedResultError, match="cannot be read"):
        wmfstats.load(path)
    archive.write(fitted[1].__getstate__() | {"format": 99}, path)
    with pytest.raises(SavedResultError, match=r"format 99.*Upgrade"):
        wmfstats.load(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(SavedResultError, match="damaged"):
        wmfstats.load(path)
