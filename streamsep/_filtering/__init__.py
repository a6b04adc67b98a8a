"""The fast half, and the design of its filters. No threads, sockets, clocks or files."""
