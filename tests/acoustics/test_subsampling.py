import numpy as np

from streamsep._acoustics.subsampling import FrameSubsampling

SUBSAMPLING = FrameSubsampling(known_frames=(100,), from_tiles=(32, 64), most=4)


def test_a_frame_is_worth_as_much_as_its_least_known_source_needs():
    present = np.array([[1, 0], [1, 1], [0, 1], [0, 0]], bool)
    assert SUBSAMPLING.strides(present, np.array([10, 500])).tolist() == [1, 1, 2, 4]
    assert FrameSubsampling().strides(present, np.array([10, 500])).tolist() == [1, 1, 1, 1]


def test_higher_bands_skip_more_and_end_with_the_tiles_that_are_asked_for():
    def bands(n_tiles):
        return [
            (part.start, part.stop, strides.tolist()) for part, strides in SUBSAMPLING.bands(np.array([1, 2]), n_tiles)
        ]

    assert bands(128) == [(0, 32, [1, 2]), (32, 64, [2, 4]), (64, 128, [4, 4])]
    assert bands(40) == [(0, 32, [1, 2]), (32, 40, [2, 4])]
    assert bands(32) == [(0, 32, [1, 2])]
