"""Exploitability: what a lone agent could gain against any policy, however it was found."""
