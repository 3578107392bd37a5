"""People as a service gets them, and budgets under a target that is not everyone."""

import numpy as np
import pandas as pd
import pytest

import catebounds as cb
from samples import cohort, sharp

RULE = {"gamma": 1, "higher_is_better": True}


@pytest.mark.parametrize("blank", [None, pd.NA])
def test_a_blank_in_a_dict_is_one_missing_value(blank):
    frame = cohort().assign(older=lambda f: 1 * (f.age > 45))
    frame["income"] = frame.income.where(frame.index % 9 > 0)
    scorer = cb.targeting(sharp(frame, missing="model"), priority="older", **RULE).scorer(
        budget=0.2
    )
    people = [{"older": 1, "id": k, "income": blank, "note": blank} for k in range(30)]
    one_by_one = np.concatenate([scorer.predict(person) for person in people])
    np.testing.assert_array_equal(one_by_one, scorer.predict(pd.DataFrame(people)))
    assert 0 < one_by_one.mean() < 1


def test_a_list_of_dicts_is_pointed_to_a_frame():
    with pytest.raises(TypeError, match="list of dicts"):
        sharp(modifiers=["age"]).bounds([{"age": 30}, {"age": 40}], gamma=1)


def test_a_scorer_says_whose_budget_it_keeps():
    treated, overlap = (
        cb.targeting(sharp(target=target), priority="income", **RULE)
        for target in ("treated", "overlap")
    )
    assert "who were treated" in str(treated.scorer(budget=0.2))
    with pytest.warns(cb.OverlapWarning, match="real spending"):
        overlap.scorer(budget=0.2)
