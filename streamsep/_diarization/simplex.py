"""From the eigenvectors of a correlation matrix between frames to who dominates each frame.

Laufer-Goldshtein, Talmon and Gannot, "Data-Driven Source Separation Based on Simplex Analysis", section III-B.
The paper's method and the default one share these steps.
"""

import numpy as np

from streamsep._types import Floats, Integers


def find_vertices(points: Floats, *, with_origin: bool = False) -> Integers:
    """The frames at the corners of the simplex, by successive projection (equations 20 to 22).

    Args:
        points: (n_frames, n_speakers), the leading eigenvectors side by side.
        with_origin: Take the origin as one more vertex. It is one when faint frames are short points.

    Returns:
        (n_speakers,) frame numbers.
    """
    vertices = [] if with_origin else [int(np.argmax(np.sum(points**2, axis=1)))]
    residual = points if with_origin else points - points[vertices[0]]
    while len(vertices) < points.shape[1]:
        lengths = np.sum(residual**2, axis=1)
        vertices.append(int(np.argmax(lengths)))
        if lengths[vertices[-1]] > 0:
            edge = residual[vertices[-1]] / np.sqrt(lengths[vertices[-1]])
            residual = residual - np.outer(np.sum(residual * edge, axis=1), edge)
    return np.array(vertices)


def recover_probabilities(points: Floats, vertices: Integers) -> Floats:
    """Each speaker's share of each frame, (n_frames, n_speakers): the points in the vertices' basis (equation 23).

    Noise can put a share a little below 0 or above 1.
    """
    probabilities: Floats = points @ np.linalg.pinv(points[vertices])
    return probabilities
