"""Inner loops compiled by numba, and tested against plain numpy. All but the audio thread's release the GIL.

Start with ``lanes``, for the SIMD type that holds 16 bins, and ``tiles``, for the layout of the arrays.
"""
