"""The focal agent of a well-mixed population in which all know their own state."""
