"""A game that starts in its own steady state."""
