"""A study that chooses its own sizes and replicas, in rounds, within a budget."""
