"""Contact matrices and population tables, for games with age groups."""
