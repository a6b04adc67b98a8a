"""Separation with the whole recording at hand."""
