"""What every layer shares: immutable values, checks, the risk table and the statistic protocol."""
