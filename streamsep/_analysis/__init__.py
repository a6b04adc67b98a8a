"""The slow half: from STFT frames to speakers and their statistics. No threads, sockets, clocks or files."""
