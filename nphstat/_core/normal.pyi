from nphstat._base.table import Array

MAX_SIZE: int
MAX_FACES: int

def outside(
    correlation: Array, lower: Array, upper: Array, out: Array, density: Array | None = None
) -> None: ...
def critical(
    correlation: Array,
    earlier: Array,
    count: int,
    two_sided: bool,
    before: Array,
    share: Array,
    least: Array,
    most: Array,
    bound: Array,
) -> None: ...
