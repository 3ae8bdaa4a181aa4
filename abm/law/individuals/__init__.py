"""The law of agents who each have their own belief and controls, on arrays, for both engines."""
