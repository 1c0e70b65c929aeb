"""From design arrays to penalised paths, on the full data or on any reweighting of its rows."""
