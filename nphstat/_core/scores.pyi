from nphstat._base.table import Array, Indices, RiskTable

def weighted_scores(
    table: RiskTable, weights: list[Array | None], theta: float
) -> tuple[Array, Array]: ...
def row_terms(table: RiskTable, theta: float) -> Array: ...
def tie_factors(table: RiskTable) -> Array: ...
def group_products(
    block: Indices, group: Indices, weight: Array, reached: Array, k: int
) -> Array: ...
def shared_products(
    spans: Indices,
    time_a: Array,
    time_b: Array,
    events_a: Array,
    events_b: Array,
    a: Array,
    b: Array,
) -> Array: ...
