"""Times SharpCATE's queries at every training row beside NumPy, and checks the answers.

Usage: python bench/query_speed.py [--rows 100000] [--layouts even skewed] [--calls 1 2 breakdown]

NumPy is timed on a few of the points, and scaled to all. Growth is against a tenth of the rows.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri
from sklearn.linear_model import LinearRegression

import catebounds as cb

GAMMA, CHECKED, ROWS_PER_CLUSTER = 2.0, 8, 100
LAYOUTS, CALLS = ("even", "skewed", "clumped", "groups"), ("1", "2", "3", "breakdown", "single")
# With groups these take minutes: see docs/smoother.md.
SLOW = {("groups", "3"), ("groups", "breakdown")}


class Problem:
    """A fitted model, whose modifiers are even, lognormal, in twelve clumps, or even in groups."""

    def __init__(self, rows: int, columns: int, layout: str, threads: int | None) -> None:
        random = np.random.default_rng(0)
        x = random.uniform(-2, 2, (rows, columns))
        if layout == "skewed":
            x = random.lognormal(0, 1, x.shape)
        if layout == "clumped":
            x = x[random.integers(0, 12, rows)] + 0.15 * random.normal(size=x.shape)
        first = np.clip(x[:, 0], -2, 2)
        e = 1 / (1 + np.exp(-0.75 * first - 0.5))
        t = random.random(rows) < e
        y = np.sin(2 * x[:, 0]) + t * first + random.normal(size=rows)
        self.groups = np.arange(rows) // ROWS_PER_CLUSTER if layout == "groups" else None
        self.x, self.span = x, np.ptp(y)
        self.roles = {"treatment": t, "outcome": y, "propensity": e}
        self.model = cb.SharpCATE(list(range(columns)), outcome_model=LinearRegression())
        self.model.set_params(n_threads=threads).fit(x, **self.roles, groups=self.groups)

    def scores(self, gamma: float) -> np.ndarray:
        lower, upper = self.model.scores(gamma=gamma)
        return np.column_stack([lower[:, 1] - upper[:, 0], upper[:, 1] - lower[:, 0]])

    def in_numpy(self, scores: np.ndarray, point: np.ndarray) -> np.ndarray:
        """Give the local linear bounds, and the ends of the local quadratic's interval."""
        u = (self.x - point) / self.model.bandwidth_
        squares = np.einsum("ij,ij->i", u, u)
        near = np.flatnonzero(squares < 64)
        u, kernel, scores = u[near].T, np.exp(-squares[near] / 2), scores[near]
        pairs = combinations_with_replacement(u, 2)
        terms, line = np.array([np.ones(len(near)), *u, *(a * b for a, b in pairs)]), len(u) + 1
        weighted = terms * kernel
        gram, right = weighted @ terms.T, weighted @ scores
        beta, shares = np.linalg.solve(gram, right), np.linalg.inv(gram)[0] @ weighted
        influence = shares * (scores.T - beta.T @ terms)
        if self.groups is not None:
            influence = np.array([np.bincount(self.groups[near], each) for each in influence])
        reach = ndtri([0.025, 0.975]) * np.linalg.norm(influence, axis=1)
        return np.array([np.linalg.solve(gram[:line, :line], right[:line])[0], beta[0] + reach])

    def check(self, found: Any, expected: Any, share: float = 1e-6) -> float:
        """Stop unless they agree to a share of the outcome's range, or of a wider interval."""
        found, expected = np.asarray(found), np.asarray(expected)
        error = np.nanmax(np.abs(found - expected) / np.fmax(np.abs(expected), self.span))
        if not error <= share or (np.isnan(found) != np.isnan(expected)).any():
            raise SystemExit(f"The results differ by {error:.1e} of the outcome's range.")
        return float(error)


class Bench:
    def __init__(self, clock: Callable[[], float]) -> None:
        self.clock = clock

    def timed(self, call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
        best = np.inf
        for _ in range(repeats):
            start = self.clock()
            result = call()
            best = min(best, self.clock() - start)
        return best, result

    def every_row(self, p: Problem) -> tuple[float, float, float]:
        seconds, found = self.timed(partial(p.model.confidence_bounds, gamma=GAMMA))
        frame, scores = found.to_frame(errors=True), p.scores(GAMMA)
        some = np.flatnonzero(found.local_n > 50)[:CHECKED]
        theirs, expected = self.timed(lambda: np.array([p.in_numpy(scores, q) for q in p.x[some]]))
        points = frame[["point_lower", "point_upper"]].to_numpy()[some]
        error = p.check(points, expected[:, 0])
        # The package's intervals also allow for few rows, so they are checked against its own
        # single queries, which are exact: here, and from the thinnest data upwards.
        some = np.r_[some, np.argsort(found.local_n)[np.geomspace(1, len(p.x) - 1, 24).astype(int)]]
        exact = [p.model.confidence_bounds(p.x[[k]], gamma=GAMMA) for k in some]
        expected = [[each.lower[0], each.upper[0]] for each in exact]
        error = max(error, p.check(np.column_stack([found.lower, found.upper])[some], expected))
        return seconds, theirs / CHECKED * len(p.x), error

    def breakdown(self, p: Problem) -> tuple[float, float, float]:
        seconds, gammas = self.timed(partial(p.model.breakdown_gamma, level=0.95))
        some = np.flatnonzero((gammas > 1.2) & (gammas < 100))[: 4 * CHECKED]

        def gap(log_gamma: float) -> float:
            lower, upper = p.in_numpy(p.scores(np.exp(log_gamma)), p.x[some[0]])[1]
            return float(max(lower, -upper))

        theirs, _ = self.timed(lambda: brentq(gap, 0, np.log(1000), xtol=1e-5))
        # The search promises 0.2% of Gamma. The error shown is the bound's distance from zero.
        near = np.exp([-2e-3, 0, 2e-3])
        there = [p.model.confidence_bounds(p.x[[k]], gamma=gammas[k] * near) for k in some]
        before, at, after = np.array([np.maximum(b.lower[0], -b.upper[0]) for b in there]).T
        if not ((before > 0) & (after < 0)).all():
            raise SystemExit("A breakdown Gamma is off by more than 0.2%.")
        return seconds, theirs * len(p.x), np.abs(at).max() / p.span

    def single(self, p: Problem) -> tuple[float, float, float]:
        p.model.bounds(p.x[1:2], gamma=GAMMA)
        seconds, found = self.timed(partial(p.model.bounds, p.x[:1], gamma=GAMMA), 200)
        theirs, expected = self.timed(partial(p.in_numpy, p.scores(GAMMA), p.x[0]), 3)
        return seconds, theirs, p.check(np.r_[found.lower, found.upper], expected[0], 1e-9)

    def of_interval_cate(self, p: Problem) -> float:
        model = cb.IntervalCATE(bandwidth=p.model.bandwidth_).fit(p.x, **p.roles)
        return self.timed(partial(model.bounds, p.x[:1], gamma=GAMMA), 200)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=LAYOUTS)
    parser.add_argument("--calls", nargs="+", choices=CALLS, default=CALLS)
    parser.add_argument("--cpu", action="store_true", help="CPU time on one thread")
    parser.add_argument("--no-growth", action="store_true")
    asked = parser.parse_args()
    bench = Bench(time.process_time if asked.cpu else time.perf_counter)
    threads = 1 if asked.cpu else None
    cb.set_progress(False)
    warnings.simplefilter("ignore", cb.CateboundsWarning)
    print("| Call | Data | Time | NumPy | Ratio | Error / range | Growth |\n" + "|---" * 7 + "|")
    for call in asked.calls:
        columns = int(call) if call.isdigit() else 1
        run = getattr(bench, call, bench.every_row)
        name = f"Every row, {call} modifiers" if call.isdigit() else call.capitalize()
        for layout in (each for each in asked.layouts if (each, call) not in SLOW):
            make = partial(Problem, columns=columns, layout=layout, threads=threads)
            seconds, theirs, error = run(problem := make(asked.rows))
            note = ""
            if call == "single":
                note = f"{seconds / bench.of_interval_cate(problem):.1f} times IntervalCATE"
            elif not asked.no_growth:
                note = f"{seconds / run(make(asked.rows // 10))[0]:.1f}x"
            cells = (name, layout, f"{seconds:.3g} s", f"{theirs:.3g} s")
            figures = (f"{theirs / seconds:,.0f}x", f"{error:.0e}", note)
            print(f"| {' | '.join((*cells, *figures))} |", flush=True)


if __name__ == "__main__":
    main()
