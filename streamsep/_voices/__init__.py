"""Names: learning a person's voice, keeping it, and finding it among the separated speakers."""
