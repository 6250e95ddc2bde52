"""Group-sequential bounds and multivariate normal tails, from numbers alone."""

from nphstat.boundaries._normal import normal_tail

__all__ = ["normal_tail"]
