"""From a fitted selection to what people read: the `summary`, the paper's `table` and the `plots`.

Those three do not import one another. What they share is at this level:

- the figures: `findings`, `exposure`, `effects` with its `steps`, and `validation`;
- the wording: `terms`, `labels`, `validity`, `cautions` and `dropped`;
- the typesetting: `number_text`, `typeset` and `latex`.
"""
