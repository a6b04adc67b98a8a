"""Diarization (who speaks when): the simplex proposes segments, and fitted networks link them and judge each frame."""
