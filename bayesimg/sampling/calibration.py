"""Raw draws, and their calibration by the open-faced sandwich (Shaby 2014)."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from bayesimg.results.posterior import Posterior
from bayesimg.sampling.run import Density, Run, each_draw
from freq.types import Array


class Whitened(Density, Protocol):
    """A model's graph in whitened coordinates. Arrays of draws have the draw first."""

    def coefficients(self, white: Array) -> Array: ...

    def maps(self, coefficients: Array) -> Array: ...

    def normals(self, white: Array, rng: np.random.Generator) -> Array:
        """Raw draws as the standard variables that `calibrated` takes."""

    def calibrated(self) -> Callable[[Array], Array]:
        """The function from those to calibrated maps."""


def raw_and_calibrated(target: Whitened, run: Run, kinds: Sequence[str]) -> list[Posterior]:
    # Before sampling, so that a fit that cannot be calibrated says so at once.
    calibrate = target.calibrated() if "calibrated" in kinds else None
    white = run.draw(target)
    found = {}
    raw = [kind for kind in kinds if kind != "calibrated"]  # or tempered, if the target is
    if raw or run.by_nuts:
        theta = each_draw(target.coefficients, white)
        labelled = run.labelled(theta, coefficient=np.arange(target.size))
        run.check(theta=labelled)
    for kind in raw:
        found[kind] = run.posterior(kind, each_draw(target.maps, theta), {"theta": labelled})
    if calibrate:
        beta = each_draw(calibrate, target.normals(white, run.rng))
        found["calibrated"] = run.posterior("calibrated", beta)
    return [found[kind] for kind in kinds]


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
