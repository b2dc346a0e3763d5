"""The open-faced sandwich (Shaby 2014), without inverting the sandwich."""

import numpy as np

from freq.types import Array


def subject_normals(white: Array, scores: Array, rng: np.random.Generator) -> Array:
    """Turn whitened raw draws (draw, size) into standard normals (draw, subject).

    With whitened scores U S V', Shaby's map takes a draw w to U S U'w: the subjects' influences,
    weighted by V U'w. These are the weights. Directions among subjects that no score reaches
    matter only to the small-sample allowance, and are filled with fresh noise.
    """
    centred = scores - scores.mean(axis=1, keepdims=True)
    left, strength, right = np.linalg.svd(centred, full_matrices=False)
    seen = strength > 1e-9 * strength[0]
    left, right = left[:, seen], right[seen]
    along = standardised(white @ left)
    noise = rng.standard_normal((len(white), scores.shape[1]))
    return noise + (along - noise @ right.T) @ right


def standardised(draws: Array) -> Array:
    """The raw posterior is only nearly N(0, I) after whitening."""
    return (draws - draws.mean(axis=0)) / draws.std(axis=0, ddof=1)
