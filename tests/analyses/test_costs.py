import numpy as np
import pandas as pd
import pytest

import catebounds as cb
from samples import sharp, three_arms

BETTER = {"gamma": 1, "higher_is_better": True}


def priced(n=3000):
    """Treatment is worth 1 to everyone, and costs each person between 0 and 2."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"age": random.uniform(20, 80, n), "price": random.uniform(0, 2, n)})
    frame["ward"], frame["t"] = random.choice(list("ab"), n), random.random(n) < 0.5
    return frame.assign(y=frame.t + 0.3 * random.normal(size=n))


@pytest.fixture(scope="module")
def model():
    return sharp(priced(), ["price"])


@pytest.mark.parametrize("higher_is_better", [True, False])
def test_a_gain_is_net_of_each_persons_own_cost(model, higher_is_better):
    frame, asked = priced(), {"gamma": 2, "higher_is_better": higher_is_better, "level": None}
    free, net = (cb.policy_gain(model, frame.age > 50, cost=c, **asked) for c in (0, "price"))
    spent = (frame.price * (frame.age > 50)).mean()
    assert [free.lower[0] - net.lower[0], free.upper[0] - net.upper[0]] == pytest.approx(
        [spent] * 2
    )


def test_people_are_treated_while_their_own_cost_is_below_the_benefit(model):
    assert model.policy([0.2, 0.8, 1.2, 1.8], cost="price", **BETTER).tolist() == [1, 1, 0, 0]
    tree = cb.policy_tree(model, cost="price", **BETTER)
    assert np.mean(tree.predict(priced()) == (priced().price < 1)) > 0.95


def test_a_dict_mixes_names_and_numbers():
    frame = three_arms()[0]
    model = sharp(frame, ["x"], {"control": "usual"})
    asked = {"policy": "surgery", "default": "drug", **BETTER}
    free, net = (cb.policy_gain(model, cost=c, **asked) for c in (0, {"surgery": "x", "drug": 3}))
    assert net.estimate[0] - free.estimate[0] == pytest.approx(3 - frame.x.mean())
    chosen = model.policy([-1.5, 1.8], cost={"surgery": "x", "drug": 9}, **BETTER)
    assert chosen.tolist() == ["surgery", "usual"]


def test_the_columns_of_an_array_go_by_their_printed_names():
    frame = priced(600)
    X = frame[["age", "price"]].to_numpy()
    model = cb.SharpCATE().fit(X, treatment=frame.t, outcome=frame.y)
    free, net = (cb.policy_gain(model, 1, cost=c, **BETTER).estimate[0] for c in (0, "x1"))
    assert free - net == pytest.approx(frame.price.mean())


@pytest.mark.parametrize(
    ("cost", "error", "message"),
    [
        ("prise", ValueError, "Did you mean 'price'"),
        ("y", ValueError, "not a covariate"),
        ("ward", TypeError, "holds labels"),
        ("age", ValueError, "not an effect modifier"),
        (np.ones(3000), TypeError, "pass its name"),
    ],
)
def test_costs_that_cannot_work_are_refused(model, cost, error, message):
    with pytest.raises(error, match=message):
        model.policy([1.0], cost=cost, **BETTER)


def test_a_missing_cost_is_refused():
    frame = priced(600)
    model = sharp(frame.assign(price=frame.price.mask(frame.index < 3)), missing="model")
    with pytest.raises(ValueError, match="missing in 3 rows"):
        cb.policy_gain(model, 1, cost="price", **BETTER)
