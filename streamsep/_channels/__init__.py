"""Which microphones can be trusted."""
