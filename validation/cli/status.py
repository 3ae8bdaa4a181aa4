"""The exit statuses besides 0 (done, or `pass`) and 1 (`fail` or `inconclusive`)."""

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130
