"""Goes from the log of a trial to a stored scorer, and to one day's decisions.

In Thornton's trial in Malawi, people drew a voucher at random, to be paid if they came to collect
the result of an HIV test. Which voucher should each person get, with 30 cents a head to spend?

Usage: python examples/campaign.py [SCORER]
"""

import pickle
import sys
from pathlib import Path

import pandas as pd
from causaldata import thornton_hiv

import catebounds as cb

covariates = ["distvct", "age"]  # kilometres to the clinic, and years
everyone = thornton_hiv.load_pandas().data.dropna(subset=covariates).reset_index(names="person")
log = everyone.dropna(subset=["got", "tinc", "villnum"])
voucher = pd.cut(log["tinc"], [-1, 0, 0.6, 1.5, 3], labels=["none", "small", "medium", "large"])
# A voucher is priced at its mean face value, in dollars, as if everyone were to claim it.
values = log["tinc"].astype(float).groupby(voucher, observed=True).mean()
prices = values.drop("none").round(2).to_dict()
print(f"{len(log):,} people in the log. Prices: {prices}\n")

roles = {"treatment": voucher, "outcome": log["got"], "groups": log["villnum"]}
model = cb.SharpCATE().fit(log[covariates], **roles, control="none")
ranking = cb.targeting(model, gamma=1.1, higher_is_better=True, arm="all", price=prices)
print(ranking, end="\n\n")

file = Path(sys.argv[1] if sys.argv[1:] else "scorer.pickle")
file.write_bytes(pickle.dumps(ranking.scorer(budget=0.3)))

# All that follows needs only the file. Today's people are those whom the log leaves out.
scorer = pickle.loads(file.read_bytes())
print(f"{scorer} {file.stat().st_size:,} bytes.")
today = everyone.drop(log.index)[["person", *covariates]]  # the identifier breaks any ties
offers = pd.Series(scorer.predict(today), name="voucher")
print(offers.value_counts().to_string())
print(f"Spent per person: {offers.map(prices).sum() / len(today):.3f}")
print("One person:", scorer.predict({"person": 9001, "distvct": 2.5, "age": 31})[0])
