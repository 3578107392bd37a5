"""Records what a release promises: its public signatures, and pickles with their answers.

Run it with that release installed: python tests/stored/release.py NUMBER
Use the oldest NumPy that the release supports, whose pickles every later one opens.
`fitted.py` does the same for its models, trees and reports.
"""

import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

import catebounds as cb

HERE = Path(__file__).parent


def public_objects():
    """Map each public function, class, method and property to its dotted name."""
    found = {}
    for module in (cb, cb.plots, cb.datasets):
        for name in module.__all__:
            value = found[f"{module.__name__}.{name}"] = getattr(module, name)
            if inspect.isclass(value) and not issubclass(value, Exception):
                for member, item in inspect.getmembers(value):
                    owner = getattr(getattr(item, "fget", item), "__module__", None) or ""
                    if not member.startswith("_") and owner.startswith("catebounds"):
                        found[f"{module.__name__}.{name}.{member}"] = item
    return found


def describe(value):
    """Give a callable's parameters as [name, kind, default], or an exception's bases."""
    if inspect.isclass(value) and issubclass(value, Exception):
        return {"bases": [base.__name__ for base in value.__mro__]}
    if not callable(value):
        return {}
    parameters = inspect.signature(value).parameters.values()
    return {"parameters": [[p.name, p.kind.name, repr(p.default)] for p in parameters]}


def study():
    random, n = np.random.default_rng(1), 300
    frame = pd.DataFrame(
        {
            "age": random.uniform(20, 70, n),
            "dose": random.normal(size=n),
            "frail": random.random(n) < 0.3,
            "site": random.choice(["a", "b"], n),
            "seen": pd.to_datetime(random.integers(0, 900, n), unit="D"),
        }
    )
    frame["t"] = random.random(n) < frame.age / 90
    frame["y"] = frame.t * frame.age / 20 + frame.dose + random.normal(size=n)
    return frame


def contents(result):
    """Give all that a result holds, as built-in values."""
    if isinstance(result, cb.LazyBounds):
        result = result.compute(scheduler="sync")
    elif hasattr(result, "compute"):
        return {"values": result.compute(scheduler="sync").astype(float).tolist()}
    frame = result.to_frame("pandas")
    columns = {
        name: column.tolist() if column.dtype.kind == "f" else [str(v) for v in column]
        for name, column in frame.items()
    }
    if isinstance(result, cb.Summary):
        columns |= {"size": result.arms["effective size"].tolist(), "notes": list(result.notes)}
        widths = list(result.bandwidths.values())[-1]
        columns |= {"setting": result.settings["value"], "h": list(widths)}
    if isinstance(result, cb.Bounds):
        columns["about"] = [result.label, str(result.level)]
    return columns


def results():
    model = cb.IntervalCATE(["age", "site", "seen"], bandwidth=[15, 500])
    model.fit(study(), treatment="t", outcome="y", sample_weight=1 + np.arange(300) % 2)
    sharp = cb.SharpCATE(["age", "site"]).fit(study(), treatment="t", outcome="y")
    return [
        model.bounds(study().head(), gamma=[1, 2]),
        model.confidence_bounds(study().head(), gamma=2, n_bootstrap=50),
        model.average_bounds(gamma=2),
        model.calibrate_gamma(),
        model.summary(),
        sharp.confidence_bounds(study().head(), gamma=[1, 2], scale="mean"),
        sharp.average_bounds(gamma=2, level=0.9, by="site"),
        cb.policy_gain(sharp, study().age > 40, gamma=1.5, higher_is_better=True),
        sharp.calibrate_gamma(),
        sharp.summary(),
    ]


def lazy_results():
    import dask.array as da

    at, roles = da.from_array(np.linspace(30, 60, 6), chunks=3), {"treatment": "t", "outcome": "y"}
    model = cb.IntervalCATE(["age"], bandwidth=8).fit(study(), **roles)
    sharp = cb.SharpCATE(["age"]).fit(study(), **roles)
    treated = cb.SharpCATE(["age"], target="treated").fit(study(), **roles)
    learnt = cb.SharpCATE(["age"], effect_model=LinearRegression()).fit(study(), **roles)
    times = cb.SurvivalCATE(["age"], horizon=2)
    times.fit(study()[["age", "t"]], treatment="t", time=study().y.abs(), event=~study().frail)
    return [
        model.bounds(at, gamma=[1, 2]),
        model.policy(at, gamma=1.2, higher_is_better=True),
        model.breakdown_gamma(at),
        sharp.confidence_bounds(at, gamma=[1, 2]),
        sharp.policy(at, gamma=1.2, higher_is_better=True, cost=1.5),
        sharp.breakdown_gamma(at, level=0.9),
        model.policy(at, gamma=1.2, higher_is_better=True, level=0.9),
        treated.bounds(at, gamma=2, scale="mean"),
        treated.breakdown_gamma(at),
        times.risk(1).bounds(at, gamma=2),
        times.restricted_mean(1).confidence_bounds(at, gamma=2),
        learnt.breakdown_gamma(at),
    ]


def fresh_answers():
    """Fit anew, for the results that no later release may move."""
    answers = {}
    for name, modifiers, options in [
        ("defaults", ["age"], {}),
        ("fixed", ["age", "frail", "site"], {"bandwidth": [10, 0.6], "balanced": True}),
        ("treated", ["dose"], {"bandwidth": 3, "kernel": "epanechnikov", "target": "treated"}),
        ("adjusted", ["age"], {"bandwidth": 9, "outcome_model": LinearRegression()}),
    ]:
        model = cb.IntervalCATE(modifiers, **options)
        model.fit(study(), treatment="t", outcome="y", propensity=study().age / 90)
        at = study().head(3)
        parts = [model.bounds(at, gamma=[1, 2]).upper, model.breakdown_gamma(at)]
        parts.append(model.average_bounds(gamma=2, level=0.9, n_bootstrap=30).lower)
        if name != "defaults":
            parts.append(model.confidence_bounds(at, gamma=2, n_bootstrap=40).upper)
        answers[name] = np.concatenate([np.ravel(part) for part in parts]).tolist()
    return answers


if __name__ == "__main__":
    import dask

    number = int(sys.argv[1])
    record = {
        "api": {name: describe(value) for name, value in public_objects().items()},
        "answers": fresh_answers(),
        "dask": dask.__version__,
    }
    lines = [
        f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in record.pop("api").items()
    ]
    api = '{"api": {\n' + ",\n".join(lines) + "\n},\n"
    (HERE / f"release_{number}.json").write_text(api + json.dumps(record)[1:] + "\n")
    for kind, stored in (("results", results()), ("lazy", lazy_results())):
        with (HERE / f"{kind}_{number}.pickle").open("xb") as file:
            pickle.dump([(result, contents(result)) for result in stored], file, protocol=4)
