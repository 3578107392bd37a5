"""What is assumed of hidden confounding."""

from dataclasses import dataclass, replace

from catebounds._runtime.storage import record

# Which bound is scored. Negating a side gives the other. At Gamma = 1 they are the same.
LOWER, UPPER = -1, 1
SIDES = (LOWER, UPPER)


@record("sensitivity")
@dataclass(frozen=True)
class Sensitivity:
    """The marginal sensitivity model: what is hidden moves anyone's odds by at most `gamma`.

    A fit holds one with Gamma = 1, and each question puts its own Gamma in.
    """

    gamma: float = 1.0

    def at(self, gamma: float) -> "Sensitivity":
        """Give the same assumption with another Gamma."""
        return replace(self, gamma=float(gamma))

    def factor(self, side: int) -> float:
        """Give the worst case's factor on high outcomes' weights. Low ones get its inverse."""
        return self.gamma if side == UPPER else 1 / self.gamma


UNCONFOUNDED = Sensitivity()
