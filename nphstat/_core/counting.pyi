import numpy as np
from numpy.typing import NDArray

from nphstat._base.table import Array, Indices

def sorted_keys(
    duration: Array,
    event: NDArray[np.uint8],
    arm: NDArray[np.uint8],
    block: Indices | None,
    starts: Indices,
) -> NDArray[np.uint64] | None: ...
def listed_keys(
    order: Indices, event: NDArray[np.uint8], arm: NDArray[np.uint8]
) -> NDArray[np.uint64]: ...
def sweep(
    keys: NDArray[np.uint64],
    key_starts: Indices,
    listed: Array | None,
    weight: Array | None,
    n_events: int,
    exact_ties: bool,
) -> tuple[Indices, Array, Array, Array]: ...
def shuffle_within(starts: Indices, uniform: Array, labels: NDArray[np.uint8]) -> None: ...
