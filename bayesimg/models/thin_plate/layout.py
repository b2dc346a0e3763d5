"""What a thin plate makes of its rows before it is fitted: their frame, copies and ties."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesimg._errors import listed, warn
from bayesimg.bases.stretch import find_stretch
from bayesimg.geometry.frame import Frame, find_longitude, is_longitude, map_axes
from bayesimg.geometry.sites import Sites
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
    """

    sites: Sites
    frame: Frame
    original: Array
    merged: bool
    tied: Array

    @classmethod
    def plain(cls, sites: Sites) -> Layout:
        """All rows, taken as they come."""
        count = len(sites.values)
        return cls(sites, Frame(), np.arange(count), False, np.zeros(count, bool))

    @classmethod
    def examined(cls, sites: Sites, order: int, automatic: bool, independent: bool) -> Layout:
        """With a warning for what may surprise; `automatic` says that no penalty was given."""
        frame = Frame(find_longitude(sites.domain.points, sites.columns))
        layout = replace(cls.plain(sites), frame=frame, merged=automatic)
        points = frame.joined(sites.domain.points)
        if not independent:
            layout = replace(layout, original=find_copies(points, sites.values))
        points, values = points[layout.distinct], sites.values[layout.distinct]
        stretch = find_stretch(points, values, order, map_axes(sites.columns))
        tied = find_ties(points * (stretch or 1), values)[layout.measurement]
        layout = replace(layout, tied=tied)
        if automatic:
            layout = replace(layout, frame=replace(frame, stretch=stretch))
        layout._announce(stretch)
        return layout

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
        if self.frame.crosses_seam:
            notes["longitude"] = f"{self._longitude} is joined up across its seam"
        if self.frame.stretch:
            notes["axes"] = f"unlike units; fitted as {self._stretched(self.frame.stretch)}"
        return notes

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
        if self.frame.crosses_seam and not is_longitude(self._longitude):
            warn(
                f"Axis {self._longitude} looks like longitudes on both sides of the date line or "
                "of 0/360, so it is joined up there. Name the column 'longitude' to confirm that; "
                "if it is something else, give it that name."
            )
        if stretch and self.merged:
            warn(
                "The axes seem to be in unlike units: the values are fitted better as a function "
                f"of {self._stretched(stretch)}, so that is what the penalty refers to. Results "
                "keep your units. To weigh the axes yourself, rescale them to similar ranges."
            )
        elif stretch:
            warn(
                "The axes seem to be in unlike units, and a penalty given as a number takes them "
                f"as they are, so the fit may miss a pattern. Use {self._stretched(stretch)}, or "
                "let the penalty be chosen."
            )
