import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Codes = NDArray[np.int32]

def nth_smallest(dates: _Floats, n: int, strict: _Floats, lenient: _Floats) -> None: ...
def count_looks(
    entry: _Floats,
    duration: _Floats,
    status: NDArray[np.uint8],
    arm: _Codes,
    strata: _Codes | None,
    n_strata: int,
    dates: _Floats,
    starts: NDArray[np.intp],
    columns: _Floats,
    totals: _Codes,
    last_time: _Floats,
) -> None: ...
