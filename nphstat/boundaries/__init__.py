"""Group-sequential bounds and multivariate normal tails, from numbers alone."""

from nphstat.boundaries._normal import normal_tail
from nphstat.boundaries._solve import Boundaries, ExitProbabilities, exit_probabilities, solve
from nphstat.boundaries._spending import (
    FixedBounds,
    HaybittlePetoBounds,
    HwangShihDeCaniSpending,
    KimDeMetsSpending,
    OBrienFlemingSpending,
    PocockSpending,
    UserSpending,
    WangTsiatisBounds,
)

__all__ = [
    "Boundaries",
    "ExitProbabilities",
    "FixedBounds",
    "HaybittlePetoBounds",
    "HwangShihDeCaniSpending",
    "KimDeMetsSpending",
    "OBrienFlemingSpending",
    "PocockSpending",
    "UserSpending",
    "WangTsiatisBounds",
    "exit_probabilities",
    "normal_tail",
    "solve",
]
