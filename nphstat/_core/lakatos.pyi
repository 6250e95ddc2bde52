import numpy as np
from numpy.typing import NDArray

_Array = NDArray[np.float64]
_Indices = NDArray[np.intp]

NODES: _Array
WEIGHTS: _Array
TO_SERIES: _Array

def lay_panels(
    breaks: _Array, entry_breaks: _Array, dates: _Array, first_entry: float, longest: float
) -> tuple[_Array, _Indices]: ...
def lay_points(edges: _Array, starts: _Indices, dates: _Array) -> _Array: ...
def run_chain(
    edges: _Array,
    starts: _Indices,
    curves: _Array,
    roles: _Indices,
    sizes: _Array,
    share_control: _Array,
    share_experimental: _Array,
    pooled: bool,
    guarded: float,
    tolerance: float,
) -> tuple[_Array, _Array, _Array, float]: ...
def accumulate(masses: _Array, starts: _Indices, rising: bool) -> _Array: ...
def panel_errors(masses: _Array) -> _Array: ...
