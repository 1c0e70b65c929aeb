"""What the benchmarks share: Markdown tables, the output folder, and a line about the machine."""

from __future__ import annotations

import os
import platform
from importlib.metadata import version
from pathlib import Path

import pandas as pd

OUTPUT = Path(__file__).parents[1] / "output"


def markdown(frame: pd.DataFrame) -> str:
    table = frame.reset_index() if any(frame.index.names) else frame
    rows = [
        list(table.columns),
        ["---"] * table.shape[1],
        *table.astype(object).fillna("").to_numpy(),
    ]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-learn"))
    processor = (names or [platform.processor()])[0]
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}"


def publish(name: str, sections: dict[str, pd.DataFrame]) -> None:
    """Print the tables, and keep them in the output folder."""
    text = "\n\n".join(
        [machine(), *(f"## {title}\n\n{markdown(table)}" for title, table in sections.items())]
    )
    OUTPUT.mkdir(exist_ok=True)
    (OUTPUT / f"{name}.md").write_text(text + "\n", encoding="utf-8")
    print(text)
