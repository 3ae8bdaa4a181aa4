"""Numbers in, a verdict out: statistics, and the rules for convergence and for the gain."""
