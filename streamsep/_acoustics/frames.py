"""The long frames in which sources are told apart bin by bin."""

N_FFT = 4096  # 256 ms holds most of an ordinary room's echo; 128 ms costs about 2 dB
N_TILES = 128
