"""From a fitted selection to what people read: tables, notes, the summary and plots."""
