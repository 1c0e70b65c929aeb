import re
from pathlib import Path

import pytest

from wmfstats import _report

FOLDER = Path(_report.__file__).parent
PARTS = ("summary", "table", "plots")


@pytest.mark.parametrize("part", PARTS)
def test_the_summary_the_table_and_the_plots_share_only_the_top_level(part):
    imports_it = re.compile(rf"wmfstats\._report(\.| import ){part}\b")
    importers = {
        path for path in FOLDER.rglob("*.py") if imports_it.search(path.read_text("utf-8"))
    }
    outsiders = {path for path in importers if path.parent.name != part}
    assert importers and not outsiders
