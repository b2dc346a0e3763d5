"""Whether the errors of a `Ridge` problem are correlated along tracks or within clusters.

Between scattered sites such errors cannot be told from the surface, and are taken as part of it.
On tracks they can: a surface is as rough across them as along them, and errors are not.
"""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.spatial import KDTree

from freq.ridge import layout
from freq.ridge.correlation import Correlation, Decay, Neighbours
from freq.ridge.evidence import Evidence, evidence, nearest_others, orthonormal_evidence, tamed
from freq.ridge.problem import Ridge
from freq.scales import mad
from freq.types import Array

_FEWEST_ROWS = 40
_MOST_ROWS = 2000  # that the likelihood is worked out on
_MOST_FUNCTIONS = 150  # of a surface under correlated errors
_DECISIVE = 6.0  # in log likelihood; two parameters gain this by chance in 1 of 400 data sets
_LONGEST = 1 / 8  # of a series; errors that reach farther are as good a trend as any
_LOCAL = 1.5  # sd over MAD, which is 1 for normal errors and far more around a peak or a step
_LOCAL_IN_CLUSTERS = 2.0  # few clusters give a noisy ratio
_SHARED = 0.4  # a correlation between neighbouring tracks that their errors do not have
_INTERPOLATING = 0.75  # degrees of freedom a row
_LINE_WIDTH = 4  # neighbouring functions that share a cycle
_BACKGROUND = 30  # finer functions that it must also stand out of
_LINE = 30.0  # a sum of four chi-squares exceeds 30 five times in a million
_BEYOND = 1.5  # a cycle leaks into functions this much finer than itself
_NEGLIGIBLE = 5e-3  # of the values' spread
_WITHIN_REACH = 0.03  # log likelihood a row that a finer search may yet gain
_NUGGETS = (1e-4, 0.98)


class Dependence(NamedTuple):
    """Errors that are correlated `where` a phrase says, by a `decay` between `places`.

    It is `certain` if a rough surface explains the values far worse. Without a decay it is only
    a suspicion, on which nothing is done.
    """

    where: str
    places: Array
    decay: Decay | None
    certain: bool = False

    @property
    def description(self) -> str:
        if self.decay is None:
            return f"taken as independent, but may drift {self.where}"
        return (
            f"correlated {self.where}, over a distance of {self.decay.reach:.3g}; "
            f"{self.decay.nugget:.0%} of their variance is independent"
        )


class _Candidate(NamedTuple):
    decay: Decay
    score: float
    errors: Array


def find_dependence(
    problem: Ridge, points: Array, values: Array, source: Array, usual: float, ties: bool
) -> Dependence | None:
    """The correlation among the errors of measurements at `points`, if there is evidence of any.

    `values` are the measurements without their weights or any covariates' effects. `source` is the
    measurement of each of the problem's rows, and `usual` the number of functions that a smooth
    surface would need. Many `ties` make clusters agree whatever their errors.
    """
    if len(points) < _FEWEST_ROWS or not np.ptp(values):
        return None
    tree = KDTree(points - points.mean(axis=0))
    series = points.shape[1] == 1
    travelled = None if series else layout.find_tracks(tree)
    clustered = not (series or ties) and layout.clustered(tree)
    lines = not series and travelled is None and layout.in_lines(tree)
    if travelled is None and not (series or clustered or lines):
        return None
    contest = _Contest(problem, tree, values, source, usual)
    if not contest.neighbours_agree():
        return None
    if series:
        return contest.in_series()
    found = None if travelled is None else contest.on_tracks(travelled)
    if found is None and clustered:
        found = contest.in_clusters()
    return found or (contest.on_lines() if lines else None)


class _Contest:
    """Between independent errors, correlated ones, and a surface rougher than the spline."""

    def __init__(
        self, problem: Ridge, tree: KDTree, values: Array, source: Array, usual: float
    ) -> None:
        rows = np.unique(source, return_index=True)[1]
        values = tamed(tree.data, values) * np.broadcast_to(problem.root, len(source))[rows]
        self._problem = problem
        self._all_values = values[source]
        self._points = tree.data
        self._some = _sample(tree)
        self._basis = problem.basis[rows[self._some]]
        self._values = values[self._some]
        self._usual = int(usual) + 1
        self._extent = layout.extent(tree.data)
        self._tree = tree
        self._energy = problem.energy
        self._size = int(np.clip(len(self._some) / 3, usual, _MOST_FUNCTIONS))

    def neighbours_agree(self) -> bool:
        """A quick look: whether residuals from a few smooth functions resemble the nearest."""
        basis = self._basis[:, : self._usual]
        residuals = self._values - basis @ np.linalg.lstsq(basis, self._values)[0]
        others = nearest_others(self._points[self._some], np.arange(len(residuals)))
        agreement = residuals @ residuals[others].mean(axis=1)
        return bool(agreement > residuals @ residuals / np.sqrt(len(residuals)))

    def in_series(self) -> Dependence | None:
        if not self._rough_everywhere():
            return None
        found = self._best(self._points, [False])
        if self._beats_independence(found) and (cycle := self._cycle(found)):
            if cycle > min(len(self._some), len(self._energy)) / 2:
                return None
            self._free(cycle)
            found = self._best(self._points, [False])
        if self._beats_independence(found) and found.decay.reach < _LONGEST * self._extent:
            return Dependence("along the axis", self._points, found.decay)
        # A random walk, or errors that a filter has smoothed, may as well be the curve itself.
        if not self._beats_independence(found):
            if self._independent.degrees_of_freedom < _INTERPOLATING * len(self._some):
                return None
            if not self._beats_independence(self._best(self._points, [True]), 2 * _DECISIVE):
                return None
        return Dependence("along the axis", self._points, None)

    def on_tracks(self, travelled: Array) -> Dependence | None:
        along = self._best(travelled[:, None], [False, True])
        if not self._beats_independence(along, self._margin):
            return None
        if self._tracks_agree(travelled, along.errors):
            return None
        rough_surface = self._best(self._points, [False, True])
        lead = along.score - rough_surface.score
        # Only between tracks that lie far apart can a rough surface fit as well as true errors.
        least = -_DECISIVE / 2 if layout.in_lines(self._tree) else 0
        if lead < least or (lead < _DECISIVE and not self._rough_everywhere()):
            return None
        return Dependence("along tracks", travelled[:, None], along.decay, bool(lead >= _DECISIVE))

    def in_clusters(self) -> Dependence | None:
        within = self._best(self._points, [True], 2 * layout.even_spacing(self._points))
        # Only the clusters count as evidence, and they are few. Replicates are usually planned.
        replicates = len(np.unique(self._points, axis=0)) < len(self._points) / 1.5
        if not self._beats_independence(within, _DECISIVE if replicates else _DECISIVE / 2):
            return None
        if not self._rough_everywhere(_LOCAL_IN_CLUSTERS):
            return None
        if self._best(self._points, [False]).score > within.score + _DECISIVE / 2:
            return None
        return Dependence("within clusters", self._points, within.decay)

    def on_lines(self) -> Dependence | None:
        """Where it is not clear which sites share a track, nothing can be decided."""
        found = self._best(self._points, [False, True])
        if self._beats_independence(found, self._margin) and self._rough_everywhere():
            return Dependence("along lines of sites", self._points, None)
        return None

    @property
    def _margin(self) -> float:
        """A spline that is close to interpolating mimics correlated errors, and loses by less."""
        rough = self._independent.degrees_of_freedom > len(self._some) / 3
        return _DECISIVE / 3 if rough else _DECISIVE

    def _cycle(self, found: _Candidate) -> int:
        """How many functions hold a cycle that stands out of the supposed errors; or zero."""
        errors = Correlation(np.arange(len(self._some)), self._points[self._some], found.decay)
        power = (found.errors @ self._basis) ** 2 / errors.variances(self._basis)
        runs = np.convolve(power / power.mean(), np.ones(_LINE_WIDTH), "valid")
        peak = int(runs.argmax())
        beside = np.median(runs[peak : peak + _BACKGROUND]) / _LINE_WIDTH
        return int(_BEYOND * (peak + _LINE_WIDTH)) if runs[peak] > _LINE * max(beside, 1) else 0

    def _free(self, count: int) -> None:
        """Give the surface its first functions at no cost."""
        self._energy = np.where(np.arange(len(self._energy)) < count, 0, self._energy)
        self._size = max(self._size, count + self._usual)
        self.__dict__.pop("_independent", None)

    @cached_property
    def _independent(self) -> Evidence:
        """At its best size, since cutting the basis short also favours a very smooth surface."""
        energy = self._energy
        least = self._usual + np.sum(energy == 0)
        sizes = {len(energy), *(max(self._size // part, least) for part in (1, 2))}
        whole = len(self._values) == len(self._problem.values)
        judge = orthonormal_evidence if whole else evidence
        fits = (judge(self._basis[:, :size], energy[:size], self._values) for size in sizes)
        return max(fits, key=lambda fit: fit.log_likelihood)

    def _beats_independence(self, found: _Candidate, margin: float = _DECISIVE) -> bool:
        matters = found.errors.std() > _NEGLIGIBLE * self._values.std()
        return bool(matters and found.score > self._independent.log_likelihood + margin)

    def _best(self, places: Array, shapes: list[bool], longest: float | None = None) -> _Candidate:
        """The likeliest decay between `places`, smooth or not as `shapes` allow."""
        places = places[self._some]
        neighbours = Neighbours(places)
        basis, values = self._basis[neighbours.order, : self._size], self._values[neighbours.order]
        tried: list[_Candidate] = []

        def misfit(logs: Array, smooth: bool) -> float:
            decay = Decay(float(np.exp(logs[0])), float(special.expit(logs[1])), smooth)
            found = evidence(basis, self._energy[: self._size], values, neighbours.whitener(decay))
            errors = (values - found.fitted)[np.argsort(neighbours.order)]
            tried.append(_Candidate(decay, found.log_likelihood, errors))
            return -found.log_likelihood

        distinct = np.unique(places, axis=0)
        spacing = np.median(KDTree(distinct).query(distinct, [2])[0])
        longest = longest or 10 * self._extent
        reaches = np.log([min(spacing, longest / 4) / 4, longest])
        inner = np.linspace(reaches[0], reaches[1], 6)[1:-1]
        starts = np.array(list(product(inner, (-7.0, -3.0, 0.0))))
        for smooth in shapes:
            first = [misfit(start, smooth) for start in starts]
            if -min(first) > self._independent.log_likelihood - _WITHIN_REACH * len(values):
                start = starts[np.argmin(first)]
                simplex = start - np.array([[0, 0], [0.7, 0], [0, 1.5]])
                optimize.minimize(
                    misfit,
                    start,
                    (smooth,),
                    "Nelder-Mead",
                    bounds=[reaches, special.logit(_NUGGETS)],
                    options={"initial_simplex": simplex, "xatol": 0.5, "fatol": 0.2, "maxfev": 40},
                )
        return max(tried, key=lambda candidate: candidate.score)

    def _rough_everywhere(self, most: float = _LOCAL) -> bool:
        """Whether the finest detail that a fit would keep is spread out, as errors are."""
        basis = self._problem.basis
        middle = max(self._independent.degrees_of_freedom, len(self._some) / 8) / 2
        octaves = np.log2(np.arange(1, basis.shape[1] + 1) / middle)
        window = np.cos(np.pi / 2 * np.minimum(np.abs(octaves), 1)) ** 2
        detail = basis @ (window * (self._all_values @ basis))
        return bool(detail.std() < most * mad(detail))

    def _tracks_agree(self, travelled: Array, errors: Array) -> bool:
        """Whether the supposed `errors` recur on the next track, as a surface would."""
        points = self._points[self._some]
        distance, near = KDTree(points).query(points, min(_MOST_FUNCTIONS, len(points)))
        other = layout.on_other_tracks(travelled[self._some], distance, near)
        has = other.any(axis=1)
        across = errors[near[has, other[has].argmax(axis=1)]]
        sizes = np.linalg.norm(errors[has]) * np.linalg.norm(across)
        return bool(errors[has] @ across > _SHARED * sizes)


def _sample(tree: KDTree) -> Array:
    """All rows, or small groups of neighbours from all over, which show both near and far."""
    if tree.n <= _MOST_ROWS:
        return np.arange(tree.n)
    seeds = np.random.default_rng(0).choice(tree.n, _MOST_ROWS // 4, replace=False)
    return np.unique(tree.query(tree.data[seeds], 4)[1])
