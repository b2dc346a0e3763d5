"""Two posteriors whose spread comes from refitting the model to reweighted data.

The loss-likelihood bootstrap (Lyddon, Holmes and Walker 2019) takes such refits for its draws. The
tempered posterior (Syring and Martin 2019) is the raw one to a power, its learning rate, that is
chosen so that its band covers the fit in 95% of resamples.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesimg._errors import ConvergenceError, InputError, check_memory
from bayesimg._progress import progress
from bayesimg.results.base import core_of
from bayesimg.results.posterior import Posterior
from bayesimg.results.view import View
from bayesimg.sampling.run import Run, Sampler
from freq.inference.critical import critical_value
from freq.parallel import map_batches
from freq.types import Array

LEVEL = 0.95
_RESAMPLES = (500, 2000)  # half as many as draws, within these; 500 leave the rate an error of 10%
_LEFT_OUT = 1e-4  # the weight of a unit that a resample misses, so that no design turns singular
_TOLERANCE = 0.01  # of the band's width, as a share
_TRIALS = 12


class Reweighted(ABC):
    """A view, refitted with a weight for each of its `units`, and its penalties held fixed.

    Weights have shape (replicate, unit), and at most `batch` replicates come at a time. The raw
    posterior's normal approximation is `rescaled` if a learning rate changes nothing but its size,
    and at least `pilot_draws` of it give its band.
    """

    units: int
    batch = 10
    rescaled = True
    pilot_draws = 2000

    def __init__(self, view: Any) -> None:
        self.view = view

    @abstractmethod
    def shifts(self, weights: Array) -> Array:
        """How far the maps move, shape (replicate, term, pixel)."""

    @abstractmethod
    def errors(self, weights: Array) -> Array:
        """The `shifts`, each divided by how much these weights widen the raw posterior there."""

    def bootstrap(self, count: int, rng: np.random.Generator) -> Array:
        """The `shifts` under exponential weights."""
        return self._each(self.shifts, lambda g: g.standard_exponential(self.units), count, rng)

    def resampled(self, count: int, rng: np.random.Generator) -> Array:
        """The `errors` when the units are drawn with replacement."""

        def counts(rng: np.random.Generator) -> Array:
            drawn = rng.integers(self.units, size=self.units)
            return np.maximum(np.bincount(drawn, minlength=self.units), _LEFT_OUT)

        return self._each(self.errors, counts, count, rng)

    def _each(
        self,
        refit: Callable[[Array], Array],
        weigh: Callable[[np.random.Generator], Array],
        count: int,
        rng: np.random.Generator,
    ) -> Array:
        generators = rng.spawn(count)
        out = np.empty((count, *self.view.estimate.shape))

        def batch(part: slice) -> None:
            out[part] = refit(np.array([*map(weigh, generators[part])]))

        with progress("Refitting", count) as advance:
            map_batches(batch, count, self.batch, advance)
        return out


def resampling_kinds(reweighted: type[Reweighted], raw: Sampler) -> dict[str, Sampler]:
    """For a fit's samplers. `raw` must heed its run's learning rate."""

    def bootstrap(view: View, run: Run, kinds: Sequence[str]) -> list[Posterior]:
        maps = reweighted(view).bootstrap(run.count, run.rng)
        maps += view.estimate
        return [run.posterior("bootstrap", maps, sampler="refits")]

    def tempered(view: View, run: Run, kinds: Sequence[str]) -> list[Posterior]:
        rate = _learning_rate(reweighted(view), raw, run)
        return raw(view, Run(view, run.settings, rate), ["tempered"])

    return {"bootstrap": bootstrap, "tempered": tempered}


def _learning_rate(reweighted: Reweighted, raw: Sampler, run: Run) -> float:
    """The largest at which every map's band, from a resample, covers the fit often enough.

    A resample's band is that of the normal approximation about its refit. So the refits serve every
    rate, and the equation can be solved outright, with no stochastic approximation.
    """
    view = reweighted.view
    resamples = int(np.clip(run.count // 2, *_RESAMPLES))
    draws = max(reweighted.pilot_draws, resamples)
    size = 8 * view.estimate.size * (resamples + draws)
    check_memory(size, "Choosing the learning rate", "Take fewer pixels.")
    errors = reweighted.resampled(resamples, run.rng)
    seed = int(run.rng.integers(2**32))
    pilot = replace(run.settings, sampler="laplace", draws=draws, chains=1, seed=seed)

    def shortfall(log_rate: float) -> float:
        """The logarithm of how much wider the band would have to be."""
        (posterior,) = raw(view, Run(view, pilot, np.exp(log_rate)), ["tempered"])
        half = core_of(posterior.band(LEVEL)).half
        half = np.where(half > 0, half, np.inf)
        maxima = [np.fmax.reduce(np.abs(error) / half, axis=1, initial=0) for error in errors]
        needed = critical_value(np.transpose(maxima), LEVEL).max()
        if not needed > 1e-6:
            raise InputError(
                "Resampling does not move this fit, so no learning rate can be chosen. Check that "
                "the data vary, lower the penalty, or use kind='raw'."
            )
        return float(np.log(needed))

    log_rate = 0.0
    slope = 0.5  # of a normal posterior, whose width goes with the inverse root of the rate
    miss = shortfall(log_rate)
    for _ in range(_TRIALS):
        step = -miss / slope
        log_rate += step
        if reweighted.rescaled or abs(miss) < _TOLERANCE:
            return float(np.exp(log_rate))
        before = miss
        miss = shortfall(log_rate)
        slope = float(np.clip((miss - before) / step, 0.25, 1.5))
    raise ConvergenceError("No learning rate gave the band its coverage. Use kind='bootstrap'.")
