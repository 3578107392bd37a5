"""Redraws the figures and Table 1 of Kallus, Mao and Zhou (2019). Outcomes are losses there.

Usage: python examples/reproduce_paper.py [--figure FILE] [--replications N] [--half-range R]
"""

import argparse
import warnings

import numpy as np
from matplotlib import pyplot
from tqdm import tqdm

import catebounds as cb
from catebounds.datasets import Simulation, make_appendix, make_main, make_pcate

LOG_GAMMAS = [0.5, 1, 1.5]
GAMMAS = np.exp(LOG_GAMMAS)

# A row for each true log Gamma. The columns are the three policies at n = 1000 and at n = 5000,
# the policy that ignores confounding, and the best possible policy.
PUBLISHED = np.array(
    [
        [-1.65, -1.64, -1.63, -1.68, -1.63, -1.63, -1.60, -1.68],
        [-1.58, -1.64, -1.64, -1.62, -1.67, -1.63, -1.48, -1.68],
        [-1.51, -1.60, -1.63, -1.52, -1.63, -1.67, -1.36, -1.68],
    ]
)


def fit(data: Simulation, half_range: float, known_propensity: bool = True) -> cb.IntervalCATE:
    model = cb.IntervalCATE(effect_modifiers=[0], support=(-half_range, half_range))
    propensity = data.propensity if known_propensity else None
    with warnings.catch_warnings():
        # The paper's nominal propensity is not P(T=1 | x), and fit can tell.
        warnings.filterwarnings("ignore", "After weighting|propensity disagrees", cb.DataWarning)
        return model.fit(
            data.X, treatment=data.treatment, outcome=data.outcome, propensity=propensity
        )


def draw_figures(path: str) -> None:
    panels = [
        ("Figure 1: CATE", make_main(2000), 2, True),
        ("Figure 2: PCATE", make_pcate(2000), 1, True),
        ("Appendix: estimated propensity", make_appendix(2000), 2, False),
    ]
    figure, axes = pyplot.subplots(1, 3, figsize=(14, 4.4), layout="constrained")
    for ax, (title, data, half_range, known) in zip(axes, panels, strict=True):
        grid = np.linspace(-half_range, half_range, 201)
        fit(data, half_range, known).bounds(grid, gamma=GAMMAS).plot(ax)
        (truth,) = ax.plot(grid, data.true_effect(grid), "--", color="#D55E00", linewidth=2)
        handles, labels = ax.get_legend().legend_handles, ax.get_legend().get_texts()
        ax.get_legend().remove()
        ax.set(title=title, xlabel="x")
    labels = [label.get_text() for label in labels]
    figure.legend([truth, *handles], [" True effect", *labels], loc="outside right upper")
    figure.savefig(path, dpi=90)


def risks(true_gamma: float, half_range: float, seed: int) -> np.ndarray:
    """Give one replication's row of the table. The risk is E[Y(0)] + E[policy(X) effect(X)]."""
    grid = ((np.arange(2000) + 0.5) / 1000 - 1) * half_range
    policies = []
    for n in (1000, 5000):
        data = make_main(n, gamma=true_gamma, half_range=half_range, random_state=seed)
        with warnings.catch_warnings():  # the paper's policy has no rule for thin data
            warnings.simplefilter("ignore", cb.ThinDataWarning)
            bounds = fit(data, half_range).bounds(grid, gamma=[*GAMMAS, 1])
        policies.append(cb.minimax_policy(bounds, higher_is_better=False, min_local_n=0))
    effect = data.true_effect(grid)
    small, large = policies
    columns = np.column_stack([small[:, :3], large[:, :3], small[:, 3], effect < 0])
    return data.mean_outcome(grid, 0).mean() + effect @ columns / len(grid)


def print_table(replications: int, half_range: float) -> None:
    runs = [(gamma, seed) for gamma in GAMMAS for seed in range(replications)]
    results = [risks(gamma, half_range, seed) for gamma, seed in tqdm(runs, "Table 1")]
    ours = np.reshape(results, (3, replications, -1)).mean(axis=1)
    names = [f"n = {n}, {log_gamma}" for n in (1000, 5000) for log_gamma in LOG_GAMMAS]
    print("Policy risk by assumed log Gamma, with the paper's figure in brackets.\n")
    print(f"| True log Gamma | {' | '.join(names)} | Confounded | Best |\n" + "|---" * 9 + "|")
    for log_gamma, row, theirs in zip(LOG_GAMMAS, ours, PUBLISHED, strict=True):
        cells = [f"{a:.3f} ({b:.2f})" for a, b in zip(row, theirs, strict=True)]
        print(f"| {log_gamma} | {' | '.join(cells)} |")
    right = ours[:, :6].reshape(3, 2, 3).argmin(axis=2) == np.arange(3)[:, None]
    print(f"\nLargest difference from the paper: {np.abs(ours - PUBLISHED).max():.3f}")
    print(f"The true Gamma does best in {right.sum()} of 6 comparisons.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", default="paper.png")
    parser.add_argument("--replications", type=int, default=20)
    parser.add_argument("--half-range", type=float, default=2.25, help="of X in Table 1")
    arguments = parser.parse_args()
    draw_figures(arguments.figure)
    print(f"Saved {arguments.figure}")
    print_table(arguments.replications, arguments.half_range)
