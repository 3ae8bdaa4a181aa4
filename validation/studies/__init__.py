"""The public studies, and the order of their work."""
