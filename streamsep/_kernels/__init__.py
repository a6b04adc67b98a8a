"""Compiled inner loops. Each releases the GIL, and is tested against plain numpy."""
