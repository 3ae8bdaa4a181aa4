"""Estimate the parameters of a game from data, with the equilibrium in the loop."""
