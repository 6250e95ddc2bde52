"""Files and frames, checked into arrays and counted into risk tables."""
