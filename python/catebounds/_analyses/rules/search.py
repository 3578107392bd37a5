"""The exactly optimal shallow tree for any matrix of rewards."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from catebounds._analyses.rules.splits import Rule, Split, read_features
from catebounds._analyses.rules.thresholds import Ruler
from catebounds._data import options
from catebounds._data.checks import check_complete, numeric
from catebounds._data.schema import Field, Schema
from catebounds._data.tables import Table, check_aligned, read_table
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._runtime.limits import read_limit
from catebounds._runtime.types import Floats, Ints

_FORMAT_VERSION = 2

_DEFAULT_HOURS = 1.0
_VARIABLE = "CATEBOUNDS_MAX_SEARCH_HOURS"
_SECONDS_A_STEP = 8e-9  # on one thread; bench/tree_speed.py checks it
_SAMPLE = 10_000


class Node(NamedTuple):
    """A node of the core's tree. A left child is the next node, and a leaf has right = 0."""

    action: int
    rows: int
    column: int
    below: float  # the values on each side of the cut
    above: float
    right: int


def search(
    x: Floats, rewards: Floats, depth: int, min_leaf: int, execution: Execution
) -> tuple[list[Node], str]:
    """Give the best tree's nodes, and how the search was restricted, if it was."""
    nodes, tried, cuts = native.search_tree(x, rewards, depth, min_leaf, *execution)
    restriction = (
        f"Of the root's {cuts:,} possible cuts, {tried:,} were tried: evenly spaced ones in each "
        "column, and finer ones around the best. Below the root the search is exact."
    )
    return [Node(*node) for node in nodes], restriction if tried < cuts else ""


def read_depth(depth: Any) -> int:
    """Check a tree's depth."""
    if options.read_integer(depth, "depth", 1) > 3:
        raise ValueError(f"depth is {depth}, but must be 1, 2 or 3.")
    return int(depth)


@dataclass(frozen=True, repr=False)
class RewardTree:
    """What `search_tree` returns. It prints as rules.

    Attributes
    ----------
    reward : float
        The total reward of its choices, over the rows that it was given.
    n_leaves : int
        The number of leaves.
    exact : bool
        Whether no tree of that depth earns more. Only a large search of depth 3 is restricted.
    restriction : str
        How the search was restricted, or "".
    """

    reward: float
    restriction: str
    _nodes: tuple[Node, ...]
    _fields: tuple[tuple[Any, str], ...]  # each column's name and kind
    _named: bool
    _cuts: tuple[tuple[float, str | None], ...] = ()  # each node's threshold, and how it prints

    @property
    def exact(self) -> bool:
        """Whether every tree was considered."""
        return not self.restriction

    @property
    def n_leaves(self) -> int:
        """The number of leaves."""
        return sum(node.right == 0 for node in self._nodes)

    def predict(self, X: ArrayLike) -> Ints:
        """Choose an action for each row.

        Parameters
        ----------
        X : array of shape (m, p), or data frame
            The columns that the tree was searched on.

        Returns
        -------
        ndarray of shape (m,)
            Positions among the columns of `rewards`.
        """
        fields = tuple(Field(*field) for field in self._fields)
        names = tuple(field.name for field in fields)
        schema = Schema(fields, tuple(range(len(fields))), self._named, names)
        every = range(len(fields))
        return self._rule().choose(*read_features(schema, X, every, every))

    def _rule(self, at: int = 0) -> Rule:
        node, (threshold, printed) = self._nodes[at], self._cuts[at]
        if node.right == 0:
            return Rule(node.action)
        split = Split(node.column, threshold, printed=printed)
        return Rule(node.action, split, (self._rule(at + 1), self._rule(node.right)))

    def __repr__(self) -> str:
        def lines(at: int, indent: str) -> list[str]:
            node, split = self._nodes[at], self._rule(at).split
            if split is None:
                return [f"{indent}action {node.action} ({node.rows:,} rows)"]
            field = Field(*self._fields[node.column])
            question = f"{'' if self._named else 'x'}{field.name} <= {split.threshold_text(field)}"
            left, right = (lines(child, indent + "  ") for child in (at + 1, node.right))
            return [f"{indent}if {question}:", *left, f"{indent}else:", *right]

        title = f"Tree with a total reward of {self.reward:.7g}"
        return "\n".join([title, *lines(0, ""), self.restriction]).strip()

    def __getstate__(self) -> dict[str, Any]:
        plain = vars(self) | {"_nodes": tuple(map(tuple, self._nodes))}
        return {"format_version": _FORMAT_VERSION, **plain}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.pop("format_version")) > _FORMAT_VERSION:
            raise ValueError(f"This tree was stored in format {version}. Upgrade catebounds.")
        nodes = tuple(Node(*node) for node in state["_nodes"])
        self.__dict__.update(state, _nodes=nodes)


def search_tree(
    X: ArrayLike,
    rewards: ArrayLike,
    *,
    depth: int = 2,
    min_leaf: int = 1,
    n_threads: int | None = None,
) -> RewardTree:
    """Find the decision tree whose choices earn the largest total reward.

    The search is exhaustive. Tied values stay together, and of equally good trees the one with
    the fewest leaves is given. For a treatment rule with an honest gain, use `policy_tree`.

    Parameters
    ----------
    X : array of shape (n,) or (n, p)
        The numbers to split on.
    rewards : array of shape (n, k)
        What each row earns under each of k actions.
    depth : {1, 2, 3}
        The most splits on the way to a leaf. Depth 2 takes time in proportion to
        ``p**2 * k**2 * n * log(n)``. Where depth 3 would take more than seconds, it tries only
        about 170 cuts at the root, and the result says so. A search that would take over an hour
        is refused.
    min_leaf : int
        The fewest rows in a leaf.
    n_threads : int, optional
        By default, all that the process may use. The tree does not depend on it.

    Returns
    -------
    RewardTree

    Examples
    --------
    >>> tree = search_tree([1, 2, 3, 4], [[0, -1], [0, -2], [0, 3], [0, 1]])
    >>> tree.reward, tree.predict([0, 5])
    (4.0, array([0, 1]))
    """
    features, actions = read_table(X, "X"), read_table(rewards, "rewards")
    check_aligned([features, actions])
    if len(actions.columns) < 2:
        raise ValueError(
            "rewards needs a column for each action, and at least two. For a gain from treating, "
            "pass np.column_stack([np.zeros(n), gain])."
        )
    if features.rows == 0 or not features.columns:
        raise ValueError("X has no rows or no columns.")
    if options.read_integer(min_leaf, "min_leaf", 1) > features.rows:
        raise ValueError(f"min_leaf is {min_leaf}, but X has only {features.rows:,} rows.")
    x, fields = _read_numbers(features, times=True)
    earned, _ = _read_numbers(actions, times=False)
    execution, depth = Execution(options.read_threads(n_threads)), read_depth(depth)
    remedy = "Lower depth, or pass a sample of the rows, fewer columns or fewer actions"
    check_effort(x, earned.shape[1], depth, execution, remedy=remedy)
    with execution.stage("Searching trees") as stage:
        nodes, restriction = search(x, earned, depth, int(min_leaf), stage)
    rulers = {n.column: Ruler(fields[n.column], x[:, n.column]) for n in nodes if n.right}
    middles = (rulers[n.column].midway(n.below, n.above) if n.right else (0, "") for n in nodes)
    cuts = tuple((value, text) for value, text in middles)
    kinds = tuple((field.name, field.kind) for field in fields)
    tree = RewardTree(0.0, restriction, tuple(nodes), kinds, _named=features.named, _cuts=cuts)
    return replace(tree, reward=float(earned[np.arange(len(x)), tree._rule().choose(x)].sum()))


def _read_numbers(table: Table, times: bool) -> tuple[Floats, list[Field]]:
    columns = {name: table.read(name) for name in table.columns}
    check_complete(columns.values())
    matrix = np.column_stack([numeric(column, times) for column in columns.values()])
    return matrix, [Field(name, c.as_numbers().kind, form=c.form) for name, c in columns.items()]


def search_seconds(x: Floats, actions: int, depth: int, threads: int) -> float:
    """Estimate a search's time, to within a factor of about three.

    At depth 2, each row enters a tree of prefix sums, from each end of each column, for each other
    column and pair of actions. Depth 3 repeats that under each root that cpp/core/trees tries.
    """
    if depth == 1:
        return 0.0
    sample = np.sort(x[:: len(x) // _SAMPLE + 1], axis=0)
    cuts = np.count_nonzero(np.diff(sample, axis=0), axis=0).astype(float)
    cuts[cuts > len(sample) / 2] *= len(x) / len(sample)
    cuts = cuts[cuts > 0]
    steps = len(x) * len(cuts) * actions * (actions - 1) * np.log2(2 * cuts + 2).sum()
    tasks = 2.0 * len(cuts)
    if depth == 3:
        tasks = min(np.minimum(cuts, max(120 // x.shape[1], 3)).sum() + 50, cuts.sum())
        steps *= tasks + 1
    return float(_SECONDS_A_STEP * steps / max(min(native.usable_threads(threads), tasks), 1))


def check_effort(
    x: Floats, actions: int, depth: int, execution: Execution, *, remedy: str, searches: int = 1
) -> None:
    """Raise unless so many searches of these columns fit within the limit."""
    limit = read_limit(_VARIABLE, _DEFAULT_HOURS)
    if (hours := searches * search_seconds(x, actions, depth, execution.threads) / 3600) > limit:
        length = f"{hours:,.0f}" if hours >= 10 else f"{hours:.2g}"
        raise ValueError(
            f"Searching trees of depth {depth} over {len(x):,} rows, {x.shape[1]:,} columns and "
            f"{actions} actions would take about {length} hours, and the limit is {limit:g}. "
            f"{remedy}: the time grows with the square of the columns and of the actions. Or raise "
            f"the limit with the environment variable {_VARIABLE}."
        )
