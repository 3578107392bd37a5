"""Asks whom a treatment affects most, in an observational study and in a trial.

Usage: python examples/who_benefits.py [FIGURE]
"""

import sys

from causaldata import black_politicians, nhefs_complete

import catebounds as cb

print("Who gains weight after quitting smoking? (NHEFS, 1971 to 1982)\n")
habits = ["smokeintensity", "smokeyrs", "exercise", "active"]
covariates = ["sex", "race", "age", "education", "wt71", *habits]
smokers = nhefs_complete.load_pandas().data[[*covariates, "qsmk", "wt82_71"]]
model = cb.SharpCATE("all").fit(smokers, treatment="qsmk", outcome="wt82_71")

each = model.bounds(gamma=[1.25, 2])
for gamma, lower in zip(each.gamma, each.lower.T, strict=True):
    print(f"At Gamma = {gamma:g}, ignoring chance, {(lower > 0).mean():.0%} would gain weight.")
print(cb.best_linear_projection(model, ["age", "sex", "smokeintensity"], gamma=1.25), end="\n\n")
# Those who would gain most come first, say for help with their diet.
ranking = cb.targeting(model, gamma=1.25, higher_is_better=True)
print(ranking, end="\n\n")

print("Which legislators answer their own voters, but not others? (Broockman, 2013)\n")
emails = black_politicians.load_pandas().data
emails["own_voter"] = 1 - emails.pop("treat_out")
# The sender's address was randomised, so the chance is known and Gamma is 1.
trial = cb.SharpCATE().fit(emails, treatment="own_voter", outcome="responded", propensity=0.5)

rates = emails.groupby(["leg_black", "own_voter"])["responded"].mean().unstack()
raw = (rates[1] - rates[0]).diff()[1]
print(f"Raw difference in effect, Black less other legislators: {raw:.3f}")
print(cb.best_linear_projection(trial, "leg_black", gamma=1))

ax = ranking.plot()
ax.set(
    title="Weight gained by quitting smoking", ylabel="Gain per smoker, over nobody quitting (kg)"
)
figure = sys.argv[1] if len(sys.argv) > 1 else "who_benefits.png"
ax.figure.savefig(figure, dpi=120)
print(f"\nSaved {figure}")
