"""The numerical tolerances that several modules share. They refer to standardised columns."""

# Precisions: the violation of optimality that is allowed, over a gradient's standard error.
EXACT = 1e-9  # on the full-data path
HELD_OUT = 1e-5  # where an estimate is scored on other rows
REFIT = 1e-4  # where only the deviance matters, whose error is the square of this
COUNTING = 1e-3  # in a resample, where it is enough to order the transitions

NEGLIGIBLE = 1e-10  # a coefficient or a gradient this small is rounding error
CONSTANT = 8 * 2.0**-52  # a range this small, beside the values' size, is rounding error
TIE = 1e-10  # transition points this close, relatively, are one
# A column adds nothing if others explain all but this share of its sum of squares. The solvers
# work on cross-products, in which a smaller share is lost to rounding.
SINGULAR = 1e-11
EXPLAINED = 1e-7  # the search's faint ridge leaves less than this share of an aliased column
PERFECT = 1e-13  # a share of the response's variance this small is rounding error
SATURATED = 1e-3  # the share of the variance left when two classes count as separated
RANK = 1e-9  # the least pivot of a QR factorisation of full rank
SETTLED = 1e-7  # a refit has converged when its linear predictor changes by this share
VANISHED = 1e-10  # a fitted variance this small carries no information
WHOLE = 1e-7  # a count may be this far from a whole number
ROUNDED = 1e-6  # of its range: how far a value may move on its way through a file or a float32
JITTER = 1e-12  # added to a diagonal, or a floor on an eigenvalue, so that an inverse exists
TINY = 1e-300  # keeps a divisor, or the argument of a logarithm, above zero
