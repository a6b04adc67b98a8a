"""Who the sounds belong to."""
