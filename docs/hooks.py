"""Add the vignettes to the site, with their stored output, and mend the links to and from them."""

import re
from pathlib import Path

from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

VIGNETTES = Path(__file__).parents[1] / "vignettes"


def on_files(files, config):
    for path in sorted(VIGNETTES.glob("*.ipynb")):
        text, resources = MarkdownExporter().from_filename(path, {"unique_key": path.stem})
        pages = {f"{path.stem}.md": text.replace("](../docs/", "](../"), **resources["outputs"]}
        for name, content in pages.items():
            files.append(File.generated(config, f"vignettes/{name}", content=content))
    return files


def on_page_markdown(markdown, **_):
    return re.sub(r"\]\(\.\./(vignettes/[\w-]+)\.ipynb\)", r"](\1.md)", markdown)
