"""Data, designs, rivals and output, which the benchmarks share."""
