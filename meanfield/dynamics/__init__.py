"""Where a policy leads: the forward equation of the shares, and the value equation."""
