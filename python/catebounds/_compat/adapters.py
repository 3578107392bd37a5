"""Classes and functions that pickles name, and whose form has since changed.

A stored Dask graph holds its fit's records as Python pickles them, and not in our own format. Those
of format 1 stay as they are until `Scorer` migrates them. Later ones turn into their successors.
"""

from typing import Any

from catebounds._analyses.breakdown import BreakdownSearch
from catebounds._analyses.rules import search
from catebounds._analyses.rules.minimax import MinimaxPolicy
from catebounds._analyses.rules.policies import BestArm
from catebounds._data.decisions import Choice
from catebounds._data.target import TARGETS
from catebounds._estimators.questions import answer_partition, score_partition
from catebounds._inference import effects, estimands
from catebounds._kernel import fitted
from catebounds._outcomes import continuous, means
from catebounds._results.solution import Bounder
from catebounds._runtime.execution import Execution
from catebounds._runtime.storage import TAGS, encode, load
from catebounds._runtime.types import Floats


class _Tagged:
    """Is stored under its tag, with all its attributes."""

    tag: str


Fitted, Adjustment, Settings, Sorted, Design, OutcomeModel = (
    type("Format1Record", (_Tagged,), {"tag": tag})
    for tag in ("fitted", "adjustment", "settings", "sorted", "design", "outcome model")
)


class Scorer:
    """Runs the tasks of a stored graph on the migrated fit."""

    def __init__(self, stored: _Tagged, threads: int) -> None:
        state = {"format_version": 1, "parameters": encode({}), "fitted": _stored(stored)}
        self.fit: fitted.KernelFit = load(state)[1]

    def bounds_task(self, at: Any, gammas: list[float], threads: int) -> Floats:
        """Give one partition of a LazyBounds, which then had no column of flags."""
        return score_partition(self.fit, at, KernelFit.bounds, gammas, Execution(threads))[:, :-1]


def _stored(value: Any) -> Any:
    if isinstance(value, _Tagged):
        return {"tag": value.tag, **{name: _stored(item) for name, item in vars(value).items()}}
    return type(value)(map(_stored, value)) if type(value) in (tuple, list) else encode(value)


def _become(old: Any, new: Any) -> None:
    object.__setattr__(old, "__class__", type(new))
    vars(old).update(vars(new))


class _Migrated:
    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = {name: encode(value) for name, value in state.items()}
        stored["tag"] = TAGS[type(self).__bases__[-1]]
        _become(self, load({"format_version": 3, "parameters": encode({}), "fitted": stored})[1])


class SharpFit(_Migrated, effects.SharpFit):
    pass


class KernelFit(_Migrated, fitted.KernelFit):
    pass


class ArmModel(_Migrated, means.ArmModel):
    pass


class Shapes(continuous.Shapes):
    def __setstate__(self, state: dict[str, Any]) -> None:
        state["anchors"] = None  # the arm's own migration fills them in
        _become(self, continuous.Shapes(**state))


class Contrast(estimands.Contrast):
    def __setstate__(self, state: dict[str, Any]) -> None:
        state["target"] = TARGETS[state["target"]]
        _become(self, estimands.Contrast(**state))


class RewardTree(search.RewardTree):
    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format_version"] == 1:  # these decide by the unrounded middle of each gap
            gaps = (node[3:5] for node in state["_nodes"])
            middles = ((low + (high - low) / 2, low, high) for low, high in gaps)
            state["_cuts"] = tuple((m if m < high else low, None) for m, low, high in middles)
        object.__setattr__(self, "__class__", search.RewardTree)
        search.RewardTree.__setstate__(self, state)


def _bounds_task(*task: Any) -> Floats:
    return score_partition(*task)[:, :-1]  # there was no column of flags


_first_task = answer_partition


def first_crossing(
    bounder: Bounder, precision: float, *query: Any, one_side: Any = None, may_stick: bool = False
) -> Any:
    return BreakdownSearch(bounder, precision, one_side)(*query)


def decide(
    bounder: Bounder, gammas: list[float], single: bool, rule: dict[str, Any], *query: Any
) -> Any:
    return MinimaxPolicy(bounder, gammas, single, **rule)(*query)


def choose_arms(choice: Choice, gammas: list[float], single: bool, *query: Any) -> Any:
    return BestArm(choice, gammas, single)(*query)
