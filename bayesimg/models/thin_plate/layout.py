"""What a thin plate makes of its rows before it is fitted: their frame, copies and ties."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesimg._errors import listed, warn
from bayesimg.bases.stretch import Measurements, find_stretch
from bayesimg.geometry.frame import Frame, is_longitude, map_axes
from bayesimg.geometry.sites import Sites
from bayesimg.geometry.sphere import Globe
from bayesimg.models.thin_plate.axes import SCALES, stretch_of
from freq.ridge.evidence import detrended
from freq.ridge.repeats import find_copies, find_ties
from freq.types import Array

INDEPENDENT = "independent=True (--independent)"


@dataclass(frozen=True, eq=False)
class Layout:
    """Rows are the complete rows of the `sites`; the objective sums over the `counted` ones.

    Attributes
    ----------
    original : array
        For each row, the first row that it copies, or itself.
    merged : bool
        Whether copies are left out of the objective. A penalty given as a number counts them.
    tied : array
        For each row, whether its value is one of many ties.
    scaled : str
        How the user asked for the axes to be scaled, if at all.
    """

    sites: Sites
    frame: Frame
    original: Array
    merged: bool
    tied: Array
    scaled: str = ""

    @classmethod
    def plain(cls, sites: Sites) -> Layout:
        """All rows, taken as they come."""
        count = len(sites.values)
        return cls(sites, Frame(), np.arange(count), False, np.zeros(count, bool))

    @classmethod
    def examined(
        cls, sites: Sites, frame: Frame, order: int, automatic: bool, independent: bool, scales: Any
    ) -> Layout:
        """With a warning for what may surprise; `automatic` says that no penalty was given."""
        layout = replace(cls.plain(sites), frame=frame, merged=automatic)
        if not independent:
            layout = replace(layout, original=_find_copies(sites, frame))
        data = layout.measurements
        if isinstance(frame, Globe):
            stretch: tuple[float, ...] = ()
        elif scales is None:
            stretch = find_stretch(data, order, map_axes(sites.columns))
        else:
            stretch = stretch_of(scales, data, order)
        tied = find_ties(data.points * (stretch or 1), data.values)[layout.measurement]
        layout = replace(layout, tied=tied)
        if scales is not None:
            layout = replace(layout, scaled=scales if isinstance(scales, str) else "given")
        if automatic or layout.scaled:
            layout = replace(layout, frame=replace(frame, stretch=stretch))
        layout._announce(() if layout.scaled else stretch)
        return layout

    @property
    def on_sphere(self) -> bool:
        return isinstance(self.frame, Globe)

    @property
    def space(self) -> str:
        return "on the sphere" if self.on_sphere else f"in {self.sites.domain.points.shape[1]}-D"

    @property
    def measurements(self) -> Measurements:
        """The rows that copy no other."""
        sites, rows = self.sites, self.distinct
        points = self.frame.inward(sites.domain.points[rows])
        weights = np.ones(len(rows)) if sites.weights is None else sites.weights[rows]
        return Measurements(points, sites.values[rows], self._covariates(rows), weights)

    @cached_property
    def distinct(self) -> Array:
        """The rows that copy no other."""
        return np.unique(self.original)

    @cached_property
    def measurement(self) -> Array:
        """Each row's place among the distinct ones."""
        return np.searchsorted(self.distinct, self.original)

    @property
    def copies(self) -> int:
        return len(self.original) - len(self.distinct)

    @property
    def counted(self) -> Array:
        return self.distinct if self.merged else np.arange(len(self.original))

    @cached_property
    def points(self) -> Array:
        """Of the counted rows, in the spline's coordinates."""
        return self.frame.inward(self.sites.domain.points[self.counted])

    @property
    def covariates(self) -> pd.DataFrame:
        """Of the counted rows."""
        return self._covariates(self.counted)

    @property
    def weights(self) -> Array | None:
        """Of the counted rows."""
        return None if self.sites.weights is None else self.sites.weights[self.counted]

    @property
    def chart(self) -> Array:
        """Each row's place on a flat map, to tell how the sites are arranged."""
        return self.frame.chart(self.sites.domain.points)

    @cached_property
    def detrended(self) -> Array:
        """Each row's value less a rough effect of its covariates."""
        points = self.frame.inward(self.sites.domain.points)
        return detrended(points, self.sites.values, self.sites.design)

    @property
    def source(self) -> Array:
        """Each counted row's place among the distinct ones."""
        return self.measurement[self.counted]

    def by_row(self, counted: Array) -> Array:
        """From an entry for each counted row to one for each row."""
        return counted[self.measurement] if self.merged and self.copies else counted

    def notes(self) -> dict[str, str]:
        """Lines for a summary."""
        notes = {}
        if self.sites.nodata:
            notes["nodata"] = self.sites.nodata
        if self.copies:
            counted = "counted once" if self.merged else "counted in the fit but not in its bands"
            notes["copies"] = f"{self.copies} rows repeat another, and are {counted}"
        if self.tied.any():
            notes["ties"] = f"{self.tied.sum()} values; the scale of errors comes from the others"
        if self.frame.crosses_seam and not self.on_sphere:
            notes["longitude"] = f"{self._longitude} is joined up across its seam"
        if self.frame.stretch:
            how = SCALES.get(self.scaled, "scaled as given") if self.scaled else "unlike units"
            notes["axes"] = f"{how}; fitted as {self._stretched(self.frame.stretch)}"
        return notes

    def _covariates(self, rows: Array) -> pd.DataFrame:
        sites = self.sites
        labels = sites.labels[sites.domain.mask][rows]
        return pd.DataFrame(sites.design[rows], labels, sites.covariates and sites.covariates.names)

    @property
    def _names(self) -> tuple[str, ...]:
        return self.sites.columns or self.sites.domain.axis_names

    @property
    def _longitude(self) -> str:
        return "" if self.frame.longitude is None else self._names[self.frame.longitude.axis]

    def _stretched(self, stretch: tuple[float, ...]) -> str:
        pairs = zip(self._names, stretch, strict=True)
        return ", ".join(name if by == 1 else f"{by:.3g} * {name}" for name, by in pairs)

    def _announce(self, stretch: tuple[float, ...]) -> None:
        if self.copies and self.merged:
            labels = self.sites.labels[self.sites.domain.mask]
            copies = labels[self.original != np.arange(len(labels))]
            warn(
                f"{self.copies} of {len(labels)} rows repeat the site and the value of an earlier "
                f"row, so each such measurement counts once: {listed(copies)}. If they are "
                f"separate measurements, give {INDEPENDENT}."
            )
        if self.frame.crosses_seam and not (self.on_sphere or is_longitude(self._longitude)):
            warn(
                f"Axis {self._longitude} looks like longitudes on both sides of the date line or "
                "of 0/360, so it is joined up there. Name the column 'longitude' to confirm that; "
                "if it is something else, give it that name."
            )
        if stretch and self.merged:
            warn(
                "The axes seem to be in unlike units: the values are fitted better as a function "
                f"of {self._stretched(stretch)}, so that is what the penalty refers to. Results "
                "keep your units. To weigh the axes yourself, give scales (--scales)."
            )
        elif stretch:
            warn(
                "The axes seem to be in unlike units, and a penalty given as a number takes them "
                f"as they are, so the fit may miss a pattern. Use {self._stretched(stretch)}, or "
                "let the penalty be chosen."
            )


def _find_copies(sites: Sites, frame: Frame) -> Array:
    """A row with other covariates or another weight is a measurement of its own."""
    original = find_copies(frame.chart(sites.domain.points), sites.values)
    weights = np.ones(len(original)) if sites.weights is None else sites.weights
    keys = np.column_stack([original, sites.design, weights])
    _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return first[group.ravel()]
