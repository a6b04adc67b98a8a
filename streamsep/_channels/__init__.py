"""Which microphones can be trusted, and how to keep them calibrated."""
