"""Transforms that the rest of the mathematics shares."""
