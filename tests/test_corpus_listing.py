"""The benchmarks find the corpus in a user's own clone of Rdatasets."""

import sys
from pathlib import Path

import pandas as pd
import pytest

sys.path.append(str(Path(__file__).parents[1]))  # last, so that an installed package still wins
from benchmarks.common import corpus


def test_a_clone_and_a_flat_folder_give_the_same_frame(tmp_path, monkeypatch):
    frame = pd.DataFrame({"y": [0, 1], "x": ["a", "b"]})
    (tmp_path / "clone/csv/MASS").mkdir(parents=True)
    frame.to_csv(tmp_path / "clone/csv/MASS/Pima.tr.csv", index_label="rownames")
    frame.to_csv(tmp_path / "MASS-Pima.tr.csv.gz", index=False)
    for folder in (tmp_path / "clone", tmp_path):
        monkeypatch.setattr(corpus, "FOLDER", folder)
        pd.testing.assert_frame_equal(corpus.read("MASS/Pima.tr"), frame)
    with pytest.raises(SystemExit, match="WMFSTATS_CORPUS"):
        corpus.read("MASS/epil")
