"""The response distributions, one module each. Other code asks for traits, never for a name."""

from wmfstats._families.base import Family
from wmfstats._families.binomial import Binomial
from wmfstats._families.cox import Cox
from wmfstats._families.gamma import Gamma
from wmfstats._families.gaussian import Gaussian
from wmfstats._families.multinomial import Multinomial
from wmfstats._families.negative_binomial import NegativeBinomial
from wmfstats._families.ordinal import Ordinal
from wmfstats._families.poisson import Poisson

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Gaussian(),
        Binomial(),
        Poisson(),
        NegativeBinomial(),
        Gamma(),
        Multinomial(),
        Ordinal(),
        Cox(),
    )
}


def family_of_classes(n_classes: int) -> str:
    """Return the name of the family for so many unordered classes."""
    return Binomial.name if n_classes == 2 else Multinomial.name
