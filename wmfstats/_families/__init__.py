"""The response distributions, one module each. Other code asks for traits, never for a name."""

from wmfstats._families.base import Family
from wmfstats._families.binomial import Binomial
from wmfstats._families.gaussian import Gaussian
from wmfstats._families.poisson import Poisson

FAMILIES: dict[str, Family] = {f.name: f for f in (Gaussian(), Binomial(), Poisson())}
