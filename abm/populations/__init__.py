"""The kinds of population: well mixed, with hidden states, and on a fixed graph."""
