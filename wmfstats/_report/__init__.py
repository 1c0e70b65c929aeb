"""From findings to what people read: notes, the summary, the notebook view and plots."""
