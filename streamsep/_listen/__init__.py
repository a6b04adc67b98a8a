"""What a subscriber does with a room: record it, play it or pipe it."""
