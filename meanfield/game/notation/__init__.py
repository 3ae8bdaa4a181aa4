"""A game as a paper would state it: its equations, in text, LaTeX or HTML."""
