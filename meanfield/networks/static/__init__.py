"""A game on a large static graph, rewritten as an ordinary game among well-mixed agents."""
