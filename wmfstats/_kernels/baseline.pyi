from collections.abc import Collection

from wmfstats._common import Bools, Floats, Ints
from wmfstats._kernels.exchange import RefitSettings, Rules
from wmfstats._kernels.knots import Knots, PathLimits
from wmfstats._kernels.samples import RiskSums, SampleRows, TimeTree
from wmfstats._kernels.weighing import Weighing

CHECKS_BOUNDS: bool

def has_avx2() -> bool: ...
def gram_matrices(
    xt: Floats,
    centre: Floats,
    scale: Floats,
    columns: Ints,
    y: Floats,
    weights: Floats,
    precision: type,
) -> Floats: ...
def gather_rows(
    xt: Floats, centre: Floats, scale: Floats, columns: Ints, weights: Floats, length: int
) -> tuple[Ints, Floats, Floats]: ...
def lars_paths(
    matrices: Floats,
    form: int,
    products: Floats,
    factors: Floats,
    ridge: Floats,
    limits: PathLimits,
    out: Knots,
) -> None: ...
def descent_paths(
    rows: SampleRows,
    starts: Ints,
    factors: Floats,
    curvature: Floats,
    shape: int,
    ridge: Floats,
    start: Floats,
    limits: PathLimits,
    newton: bool,
    out: Knots,
) -> None: ...
def risk_set_sums(
    tree: TimeTree, y: Floats, weights: Floats, event_weights: Floats, eta: Floats, vectors: Floats
) -> RiskSums: ...
def count_pairs(ranks: Ints, weights: Floats, signs: Floats) -> tuple[float, float]: ...
def improve_paths(grams: Floats, rules: Rules, members: Bools, reached: Bools) -> None: ...
def improve_paths_exactly(
    rows: SampleRows, rules: Rules, refits: RefitSettings, members: Bools, reached: Bools
) -> None: ...
def recode_paths(gram: Floats, rules: Rules, members: Bools) -> None: ...

class Additions:
    def entrants(
        self, members: Collection[int], uniform: float
    ) -> tuple[float, Ints, Floats, float]: ...

class QuadraticAdditions(Additions):
    def __init__(self, gram: Floats, rules: Rules, weighing: Weighing, max_size: int) -> None: ...

class ExactAdditions(Additions):
    def __init__(
        self,
        rows: SampleRows,
        rules: Rules,
        refits: RefitSettings,
        reach: float,
        weighing: Weighing,
        max_size: int,
    ) -> None: ...
