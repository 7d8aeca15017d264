"""A portfolio's loss as a limit state, and its probability of exceedance."""
