"""The focal agent who cannot tell some states apart."""
