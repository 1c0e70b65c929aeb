"""The shapes of penalty that the solvers know. src/penalty.pxi has their slopes."""

L1, SCAD, MCP = range(3)
