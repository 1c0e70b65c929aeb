"""The unpenalised fit of the selected model."""
