"""How a study asks for replicas."""
