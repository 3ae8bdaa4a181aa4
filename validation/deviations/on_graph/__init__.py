"""The focal agent on a fixed graph."""
