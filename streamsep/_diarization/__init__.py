"""Who speaks when: the simplex proposes segments, and fitted scores link them and judge each frame."""
