"""How many of the corpus's frames `y ~ .` takes as they come, and what it sets aside.

    python -m benchmarks.selection.raw_frames

Only the design is built and checked. Each frame has its first listed response.
"""

from __future__ import annotations

import pandas as pd

from benchmarks.common.corpus import Task, listed, read
from wmfstats import WMFError
from wmfstats._design import build_design
from wmfstats._design.data.columns import quoted
from wmfstats._options import Options
from wmfstats._pipeline.checks import check_enough


def outcome(task: Task) -> dict[str, object]:
    frame = read(task.source)
    response = quoted(task.response) if task.response in frame else task.response
    row: dict[str, object] = {
        "frame": task.name,
        "tunes": task.tunes,
        "mostly complete": frame.notna().all(axis=1).mean() > 0.5,
    }
    try:
        design = build_design(f"{response} ~ .", frame, family=task.family, namespace={})
        check_enough(design, Options(family=task.family))
    except WMFError as error:
        return row | {"runs": False, "said": str(error)}
    unused = [f"{name} ({why})" for name, why in design.history.set_aside.items() if name in frame]
    return row | {"runs": True, "said": ", ".join(unused)}


if __name__ == "__main__":
    firsts: dict[str, Task] = {}
    for task in listed():
        firsts.setdefault(task.source, task)
    outcomes = pd.DataFrame(map(outcome, firsts.values()))
    for row in outcomes[outcomes["said"] != ""].itertuples():
        print(f"{'runs ' if row.runs else 'STOPS'} {row.frame}: {row.said}")
    print(outcomes.groupby(["mostly complete", "tunes"])["runs"].agg(["sum", "size", "mean"]))
