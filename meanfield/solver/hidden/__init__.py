"""Nash equilibria of games in which an agent acts on a belief about its own state."""
