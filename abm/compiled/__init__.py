"""The compiled engine: agents as counts, or as arrays where they are not exchangeable."""
