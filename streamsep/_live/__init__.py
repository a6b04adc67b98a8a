"""Separation from past input only. Synchronous and deterministic: no threads, sockets, clocks or files.

The fast half filters each block of audio. The slow half analyses the audio and designs the filters. The service runs
them on the audio thread and on a worker.
"""
