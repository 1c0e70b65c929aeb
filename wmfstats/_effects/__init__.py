"""Effects in the variables' own terms.

An effect is a difference between two rows of the design, c = x(to) − x(from). Its estimate is c'β,
and its variance c'Vc. That covers an amount, a logarithm, a spline, a factor and an interaction.

`variables` says what can be changed, `values` to what, and `rows` computes x. `support` says where
the fitted rows cannot tell. `contrasts` tests c, and `averages` compares predicted means instead.
`hypotheses` tests a shape, and `frame` serves `WMFResult.effects`.
"""
