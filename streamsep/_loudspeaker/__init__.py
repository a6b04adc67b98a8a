"""Acoustic echo cancellation (AEC) of the device's own loudspeaker, given the loopback of what it plays."""
