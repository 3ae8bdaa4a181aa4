"""The belief filters of agents who cannot tell some states apart."""
