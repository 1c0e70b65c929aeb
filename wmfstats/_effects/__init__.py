"""Effects in the variables' own terms.

An effect is a difference between two rows of the design, c = x(to) − x(from). Its estimate is c'β,
and its variance c'Vc. That covers an amount, a logarithm, a spline, a factor and an interaction.

`variables` finds the variables, `values` their usual values, and `rows` computes x. `support` finds
what empty cells make inestimable. `contrasts` tests c, and `averages` compares predicted means
instead. `hypotheses` gives the contrasts of joint tests, and `frame` serves `WMFResult.effects`.

An *amount* is a numeric variable, a *point* gives values to some variables, and a variable's
*partners* are those that it interacts with. A column *follows* a variable that it is computed from.
"""
