from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

VIGNETTES = sorted((Path(__file__).parents[1] / "vignettes").glob("*.ipynb"))


@pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::ResourceWarning"
)  # Jupyter's own
@pytest.mark.parametrize("path", VIGNETTES, ids=lambda path: path.stem)
def test_a_vignette_is_stored_with_its_output_and_runs(path, tmp_path, monkeypatch):
    def shown(notebook):
        return [
            any(output.get("name") != "stderr" for output in cell.outputs)
            for cell in notebook.cells
            if cell.cell_type == "code"
        ]

    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    stored = shown(notebook)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert any(stored) and shown(notebook) == stored
