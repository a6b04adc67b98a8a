"""Separation from past input only. Synchronous and deterministic: no threads, sockets, clocks or files."""
