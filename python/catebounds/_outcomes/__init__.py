"""Each kind of outcome's models and scores. Later steps see only `ArmScores` and `Outcome`."""

# A stored fit may hold the records of any kind, and opening it loads this package alone.
import catebounds._outcomes.means
import catebounds._outcomes.survival.scores  # noqa: F401
