"""Finds slips in preparing the data. Each check gives a message with the cause and the cure."""

from catebounds._data.slips.codes import outlying_spike
from catebounds._data.slips.leaks import disguised_outcome, follows_treatment
from catebounds._data.slips.rows import (
    copied_rows,
    repeated_people,
    stacked_copies,
    start_and_stop_rows,
)
from catebounds._data.slips.samples import row_hashes
from catebounds._data.slips.weights import balancing_sample_weight
from catebounds._data.study import Study

__all__ = [
    "balancing_sample_weight",
    "copied_rows",
    "disguised_outcome",
    "find_slips",
    "follows_treatment",
    "outlying_spike",
    "repeated_people",
    "row_hashes",
    "stacked_copies",
    "start_and_stop_rows",
]


def find_slips(study: Study) -> list[str | None]:
    """Run the checks that follow every fit."""
    return [
        outlying_spike(study),
        # Each of these can set off the later ones, whose cure would then be the wrong one.
        start_and_stop_rows(study)
        or disguised_outcome(study)
        or stacked_copies(study)
        or copied_rows(study)
        or repeated_people(study),
        follows_treatment(study),
        balancing_sample_weight(study),
    ]
