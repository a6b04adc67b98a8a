"""The audio thread's filters (the fast half), and their design. No threads, sockets, clocks or files."""
