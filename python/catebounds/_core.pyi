from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

from catebounds._runtime.types import Bools, Codes, Floats, Ints, Order

INSTRUCTION_SETS: tuple[str, ...]
REJECTED_SETS: tuple[str, ...]
KERNELS: tuple[str, ...]
PATHS: tuple[str, ...]
HAS_OPENMP: bool
MAX_MAGNITUDE: float
MIN_BANDWIDTH: float
MAX_GAMMA: float

_Listener = Callable[[float], object] | None

class _PooledLine(Protocol):
    nbytes: int
    def at(self, at: Floats, threads: int, progress: _Listener, /) -> tuple[Floats, ...]: ...

# x, weight, member, values and extra are as in `smooth`. Results have its fields.
class _Smoother(Protocol):
    def pooled(
        self,
        x: Floats,
        weight: Floats | None,
        member: Floats | None,
        values: Floats,
        extra: Floats,
        squared: Any,
        bandwidth: Sequence[float],
        with_errors: bool,
        threads: int,
        /,
    ) -> _PooledLine | None: ...
    # Also marks the points that passed the check of their error.
    def approximate(
        self,
        x: Floats,
        weight: Floats | None,
        member: Floats | None,
        values: Floats,
        extra: Floats,
        squared: Any,
        bandwidth: Sequence[float],
        with_errors: bool,
        tolerance: float,
        at: Floats,
        threads: int,
        progress: _Listener,
        /,
    ) -> tuple[tuple[Floats, ...], Bools]: ...
    def assemble(
        self,
        shift: Floats,
        on_others: Floats,
        aipw: Floats,
        own: Ints,
        on_own: Floats,
        gain: Floats,
        /,
    ) -> None: ...
    def tabled(
        self,
        on_others: Floats,
        aipw: Floats,
        own: Ints,
        on_own: Floats,
        table: Codes,
        residual: Floats,
        shift: Floats,
        quantile: Floats,
        tilt: float,
        /,
    ) -> Floats: ...
    def reweighting_gain(self, beyond: Floats, tilt: float, /) -> Floats: ...

_Hazard = tuple[Floats, Floats, Floats]  # baseline, place, relative
# (time, last, cause, arm), the causes' hazards, censoring's, arm, cause, most weight
_Risk = tuple[tuple[Floats, Ints, Ints, Codes], Sequence[_Hazard], _Hazard, int, int, float]
_Moments = tuple[Floats, Ints, Floats]  # times, steps, shares

class _Survival(Protocol):
    # Returns m and Z.
    def risks_at(self, risk: _Risk, rows: Ints, at: _Moments, threads: int, /) -> Floats: ...
    # Returns m, Z, the shift and the gain.
    def areas_under(
        self, risk: _Risk, rows: Ints, ends: _Moments, tilt: float, threads: int, /
    ) -> Floats: ...
    # Returns sums, squares and cross products.
    def sum_curves(
        self,
        curves: Sequence[tuple[_Risk, Floats, int]],
        at: _Moments,
        tilts: Sequence[float],
        outcome_share: float,
        is_survival: bool,
        rows: Ints,
        block: Ints,
        cluster: Ints | None,
        weight: Floats,
        mass: Floats,
        blocks: int,
        with_errors: bool,
        threads: int,
        progress: _Listener,
        /,
    ) -> tuple[Floats, Floats, Floats]: ...

smoother: _Smoother
survival: _Survival

def instruction_set() -> str: ...
def usable_threads(requested: int) -> int: ...
def sort_order(values: Floats, threads: int) -> Order: ...

class Arm:
    def __init__(
        self,
        x: Floats,
        y: Floats,
        odds: Floats | None,
        weight: Floats | None,
        order: Order | None,
        base: float,
        kernel: str,
        bandwidth: Sequence[float],
        support: Sequence[tuple[float, float]],
        threads: int,
    ) -> None: ...
    def prepared(self, threads: int) -> Arm: ...
    def with_kernel(self, kernel: str, bandwidth: Sequence[float]) -> Arm: ...

# Returns lower, upper, estimate, local_n, and the number of queries solved on each of PATHS.
def bounds(
    arms: tuple[Arm, ...],
    at: Floats,
    gammas: Sequence[float],
    balanced: bool,
    shifts: Floats | None,
    limits: tuple[float, float],
    threads: int,
    progress: Callable[[float], object] | None,
) -> tuple[Floats, Floats, Floats, Floats, list[int]]: ...

# Returns how `bounds` shares its work: the cycles on one thread, and for each parallel run its
# threads, each task's cycles and its seconds.
def trace_bounds(
    arms: tuple[Arm, ...], at: Floats, gamma: float, threads: int
) -> tuple[float, list[tuple[int, list[float], float]]]: ...

# Returns the breakdown Gamma and local_n.
def breakdown(
    arms: tuple[Arm, ...],
    at: Floats,
    value: float,
    balanced: bool,
    shifts: Floats | None,
    limits: tuple[float, float],
    threads: int,
    progress: Callable[[float], object] | None,
) -> tuple[Floats, Floats]: ...

# Returns k w, with a row per point and a column per row of the arm, in outcome order.
def masses(arm: Arm, at: Floats, threads: int) -> Floats: ...

# Returns the loss, and its gradient in the log bandwidths if asked for.
def leave_out(
    arm: Arm, scored: Order, labels: Floats | None, gradient: bool, threads: int
) -> tuple[float, list[float]]: ...

# x, values and extra have a column per row. Returns the fields of smoother/local_fit.hpp's Fitted.
def smooth(
    x: Floats,
    weight: Floats | None,
    member: Floats | None,
    values: Floats,
    extra: Floats,
    labels: Order | None,
    clustered: bool,
    by_cluster: int,
    blocks: int,
    bandwidth: Sequence[float],
    at: Floats,
    with_errors: bool,
    threads: int,
    progress: Callable[[float], object] | None,
    /,
) -> tuple[Floats, ...]: ...

# Returns the fields of each Node of trees/search.hpp, the root's cuts tried, and all its cuts.
def search_tree(
    x: Floats,
    rewards: Floats,
    depth: int,
    min_leaf: int,
    threads: int,
    progress: Callable[[float], object] | None,
    /,
) -> tuple[list[tuple[int, int, int, float, float, int]], int, int]: ...

# A Model of learner/model.hpp is five arrays. They are part of the pickle format, and hold:
# each term's kind, numbers of factors and of knots, and columns; its factors' centres and cuts, and
# its knots; a row for each Feature; each tree's depth and columns; its cuts and leaves.
# A curve's index follows it in the first two: the number of its terms, those, and their features.
_Model: TypeAlias = tuple[Any, ...]

class Table:
    def __init__(
        self, x: Floats, arms: int, clusters: Ints | None, roles: Sequence[int], threads: int, /
    ) -> None: ...

    # Each task is the rows to train on, and any model to add to.
    def fit(
        self,
        tasks: Sequence[tuple[Ints, _Model | None]],
        y: Floats,
        weight: Floats,
        binary: bool,
        offset: Floats | None,
        smooth: bool,
        trees: bool,
        local_share: float,
        curves: bool,
        threads: int,
        progress: Callable[[float], object] | None,
        /,
    ) -> list[_Model]: ...

# Each row of x goes on with the values in `tail`, and is predicted by the model that `which` names.
def predict(
    models: Sequence[_Model], x: Floats, tail: Sequence[float], which: Ints | None, threads: int, /
) -> Floats: ...
def mean_model(models: Sequence[_Model], /) -> _Model: ...
def basis(model: _Model, x: Floats, threads: int, /) -> Floats: ...
