import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Codes = NDArray[np.int32]

def fill(
    key: NDArray[np.uint64], first: int, stream: int, exponential: bool, out: _Floats
) -> None: ...
def next_exponentials(states: NDArray[np.uint64], out: _Floats) -> None: ...
def arrive(gaps: _Floats, last_gap: _Floats | None, start: float, span: float) -> None: ...
def invert(values: _Floats, cells: _Codes | None, pieces: _Floats) -> None: ...
def classify(uniforms: _Floats, cumulative: _Floats, out: _Codes) -> None: ...
def deal(
    uniforms: _Floats, strata: _Codes | None, urns: _Codes, block: _Codes, out: _Codes
) -> None: ...
def observe(
    entry: _Floats,
    event_time: _Floats,
    dropout_time: _Floats,
    limit: float,
    duration: _Floats,
    event_date: _Floats,
    status: NDArray[np.uint8],
) -> None: ...
