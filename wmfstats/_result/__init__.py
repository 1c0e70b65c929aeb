"""From a choice to findings: the refit, the labelled tables, the notes, and the saved form."""
