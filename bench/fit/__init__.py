"""Fitting the weights that decide who speaks when. `python -m bench.fit` runs all of it."""
