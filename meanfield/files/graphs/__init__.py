"""Contact graphs, in the formats in which they are published."""
