"""The interior-point method: a problem with a barrier, and the path on which that vanishes."""
