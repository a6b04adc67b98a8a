"""A small room with known talkers: synthetic voices and simulated responses, mixed at run time."""
