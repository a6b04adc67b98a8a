"""The spatial model: how each source reaches the microphones, in each STFT bin.

A class is a source with its own spatial covariance matrix (SCM). A frame is open while EM may still revisit it, and is
then settled: added to running sums and dropped. ``_kernels.tiles`` explains tiled arrays.
"""
