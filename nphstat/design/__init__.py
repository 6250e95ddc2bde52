"""Power, sample size and bounds of a planned trial, with one analysis or several."""

from nphstat.design._curves import compare_designs
from nphstat.design._design import Design

__all__ = ["Design", "compare_designs"]
