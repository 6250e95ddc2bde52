"""Panels of Gauss-Legendre nodes, and their refinement where an integrand is not yet resolved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from nphstat._base.table import Array, Indices
from nphstat._core import lakatos

N = len(lakatos.NODES)
# A panel's "roughness" is its estimated error over the error allowed. Panels too narrow to split
# may stay this rough, which at the tolerances used is an error of about one in a million.
ROUGHEST = 1e4

FINE = np.linspace(0, 1, 257)
TO_FINE = (legendre.legvander(2 * FINE - 1, N - 1) @ lakatos.TO_SERIES).T  # nodes -> FINE
TO_ENDS = TO_FINE[:, [0, -1]]


class Grid(NamedTuple):
    """A span of panels for each date; span b has the panels ``starts[b]:starts[b + 1]``."""

    edges: Array  # each span's edges in turn, so one more than its panels
    starts: Indices
    dates: Array

    @property
    def span(self) -> Indices:
        """The span of each panel."""
        return np.repeat(np.arange(len(self.dates)), self.starts[1:] - self.starts[:-1])

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The left and right edge of each panel."""
        first = np.arange(self.starts[-1]) + self.span
        return self.edges[first], self.edges[first + 1]

    @property
    def ends(self) -> Array:
        """The last edge of each span."""
        return self.edges[self.starts[1:] + np.arange(len(self.dates))]

    def with_edges(self, span: Indices, times: Array, *, common: bool = False) -> Grid:
        """Add each time to its span, or to every span that holds it if they are `common`."""
        spans = np.arange(len(self.dates))
        if common:
            times = np.unique(times)
            span, chosen = np.nonzero(times < self.ends[:, None])
            times = times[chosen]
        span = np.concatenate([np.repeat(spans, np.diff(self.starts) + 1), span])
        edges = np.concatenate([self.edges, times])
        order = np.lexsort((edges, span))
        span, edges = span[order], edges[order]
        new = np.append(True, (np.diff(edges) != 0) | (np.diff(span) != 0))
        spans = np.arange(len(self.dates) + 1)
        return Grid(edges[new], np.searchsorted(span[new], spans) - spans, self.dates)

    def splits(self, roughness: Array) -> tuple[Indices, Array]:
        """The spans and times at which to cut the panels whose roughness is above 1."""
        left, right = self.bounds
        chosen = np.flatnonzero((roughness > 1) & (right - left > 1e-13 * right + 1e-280))
        left, right = left[chosen, None], right[chosen, None]
        severe = roughness[chosen, None] > 1e3
        even = left + (right - left) * np.where(severe, [1, 1, 1, 2, 2, 3, 3, 3], 2) / 4
        # Poles are at 0 and long tails are far from it: both call for edges in a fixed ratio.
        ladder = right * 0.25 ** np.where(severe, np.arange(1, 9), [1] * 4 + [2] * 4)
        times = np.where(right > 8 * left, np.maximum(ladder, left), even)
        return np.repeat(self.span[chosen], 8), times.ravel()


def unseen_errors(values: Array, masses: Array, joined: np.ndarray) -> Array:
    """Each panel's error in ``sum(values * masses)``, where `values` may jump anywhere.

    Both are of shape (panels, N), and `joined` says whether each panel but the last meets the next.
    """
    errors = lakatos.panel_errors((values * masses).ravel())
    # A jump between an edge and the nearest node shows only as a step from one panel to the next.
    ends = values @ TO_ENDS
    step = np.where(joined, np.abs(ends[1:, 0] - ends[:-1, 1]), 0.0)
    unseen = lakatos.NODES[0] * masses.sum(axis=1)
    errors[:-1] += step * unseen[:-1]
    errors[1:] += step * unseen[1:]
    return errors
