"""Arrays in, matplotlib figures out. Users reach these through each object's `plot`."""

from nphstat.plotting._charts import Line, bars, lines, numbers_below, stacked
from nphstat.plotting._diagram import Arrow, Node, diagram

__all__ = ["Arrow", "Line", "Node", "bars", "diagram", "lines", "numbers_below", "stacked"]
