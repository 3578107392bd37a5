"""Measures money curves against their closed forms, and what a scorer spends on new people.

x is uniform on [0, 1], and the noise is normal. Arms are equally likely, so Gamma moves each arm's
mean by a constant, and the sharp bounds on any rule's gain have a closed form.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import norm, qmc

import catebounds as cb
from studies import covers, ends, head, read_arguments, repeat, row

NOISE, GAMMAS = 0.5, (1, 1.5)
SHARES = np.array([1 / 6, 1 / 2])  # the budgets that are reported, as shares of the most


def people(uniform: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"x": uniform[0], "fee": 1 + 2 * uniform[1]})


# Evenly spread, so that the truth has no sampling error of its own.
NEW = people(qmc.Sobol(2, seed=0).random(2**13).T)


@dataclass(frozen=True)
class Design:
    """Offer k has the effect slopes[k] x, and a price that is a number or each person's fee."""

    slopes: tuple[float, ...]
    prices: tuple[float | str, ...]
    rows: int = 4000

    def fit(self, seed: int) -> cb.SharpCATE:
        random = np.random.default_rng(seed)
        X, arms = people(random.random((2, self.rows))), len(self.slopes) + 1
        t = random.integers(0, arms, self.rows)
        y = X.x * (1 + np.r_[0, self.slopes][t]) + NOISE * random.normal(size=self.rows)
        model = cb.SharpCATE(random_state=seed, n_threads=1, n_repeats=1)
        known = 0.5 if arms == 2 else [1 / arms] * arms
        return model.fit(X, treatment=t, outcome=y, propensity=known, control=0)

    def reach(self, gamma: float) -> float:
        """Give the most that confounding moves the difference between two arms' means."""
        unseen = 1 - 1 / (len(self.slopes) + 1)
        return 2 * unseen * NOISE * (gamma - 1 / gamma) * norm.pdf(norm.ppf(gamma / (1 + gamma)))

    def price_table(self) -> np.ndarray:
        prices = (NEW[p] if isinstance(p, str) else np.full(len(NEW), p) for p in (0, *self.prices))
        return np.column_stack(list(prices))

    def curve(self, ranking: cb.Targeting, gamma: float, budgets: np.ndarray) -> np.ndarray:
        """Give the sharp bounds on the learnt ranking's gain, if it spent each budget exactly."""
        steps = ranking._reader(NEW, ranking._execution).steps
        order, slopes = np.argsort(-steps.priority, kind="stable"), np.r_[0, self.slopes]
        effect = NEW.x.to_numpy()[steps.person] * (slopes[steps.arm] - slopes[steps.source])
        reach = self.reach(gamma) * (steps.source == 0)
        spent, *gains = (
            np.r_[0, np.cumsum(values[order])] / len(NEW)
            for values in (steps.price, effect - reach, effect + reach)
        )
        return np.array([np.interp(budgets, spent, gain) for gain in gains])


DESIGNS = {
    "one offer": Design((1,), ("fee",)),
    "three offers": Design((1, 1.6, 2), (1, 2, 3)),
    "no effect, one offer": Design((0,), ("fee",), rows=2000),
    "no effect, three offers": Design((0, 0, 0), (1, 2, 3), rows=2000),
    "three offers, 100,000 rows": Design((1, 1.6, 2), (1, 2, 3), rows=100_000),
}


def one_run(name: str, seed: int) -> tuple[list, ...]:
    design, found = DESIGNS[name], []
    model, prices = design.fit(seed), design.price_table()
    asked = {"higher_is_better": True, "arm": "all", "price": dict(enumerate(design.prices, 1))}
    for gamma in GAMMAS if any(design.slopes) else GAMMAS[:1]:
        ranking = cb.targeting(model, gamma=gamma, **asked)
        band = ranking.gain()
        truth = design.curve(ranking, gamma, band.at["budget"])
        budgets, new = SHARES * band.at["budget"][-1], NEW.reset_index(names="customer")
        chosen = [ranking.predict(new, budget=budget) for budget in budgets]
        spent = [prices[np.arange(len(NEW)), arms].mean() for arms in chosen]
        claims = (band.lower > 0).any(), ranking.heterogeneity.lower[0] > 0
        found.append((covers(ends(band)[None], truth).all(), *claims, spent / budgets - 1))
    return tuple(zip(*found, strict=True))


if __name__ == "__main__":
    arguments = read_arguments(__doc__, DESIGNS, 300)
    spending = [f"Spending off, at {share:.0%}: mean, mean size, worst" for share in SHARES]
    head("Design", "Gamma", "The band covers", "Claims a gain", "Claims differences", *spending)
    for name in arguments.designs:
        *rates, off = repeat(one_run, name, arguments)
        for g in range(off.shape[1]):
            cells = [
                f"{o.mean():+.1%}, {abs(o).mean():.1%}, {abs(o).max():.1%}" for o in off[:, g].T
            ]
            row(name, GAMMAS[g], *(f"{rate[:, g].mean():.1%}" for rate in rates), *cells)
