site_name: wmfstats
theme:
  name: material
  font: false
exclude_docs: hooks.py
hooks:
  - docs/hooks.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
            filters: ["!^_"]
markdown_extensions:
  - tables
  - pymdownx.superfences
validation:
  anchors: warn
nav:
  - Start here: index.md
  - Tutorials:
      - vignettes/1-getting-started.md
      - vignettes/2-logistic-selection.md
      - vignettes/3-wide-data.md
      - vignettes/4-how-wmf-works.md
      - vignettes/5-from-r-and-glmnet.md
      - vignettes/6-survival.md
      - vignettes/7-exposure.md
      - vignettes/8-from-frame-to-table.md
  - How to:
      - how-to/notes.md
      - how-to/saving.md
      - how-to/equation.md
      - how-to/pipelines.md
      - how-to/no-selection.md
  - Guides:
      - data.md
      - families.md
      - probabilities.md
      - effects.md
      - prediction.md
      - reporting.md
      - upgrading.md
  - Evidence:
      - method.md
      - accuracy.md
      - speed.md
  - Reference:
      - api.md
      - docstrings.md
      - glossary.md
  - Development:
      - contributing.md
      - architecture.md
