"""A regulator who sets parameters, and agents who answer with a Nash equilibrium (Stackelberg)."""
