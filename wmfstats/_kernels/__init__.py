"""Compiled solvers. They know only float64 arrays in C order, with one row per design column.

Each solver follows, as λ falls, the minimiser of

    mean loss(β) + ½ Σ ridge[j] β[j]² + λ Σ factors[j] |β[j]|

A factor of 0 leaves a column unpenalised and a factor of infinity keeps it out. So with only
those two factors, the same solvers give ridge and maximum-likelihood fits.
"""
