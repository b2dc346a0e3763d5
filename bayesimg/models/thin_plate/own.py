"""What users' own graphs and traces need of a thin plate's fit."""

from dataclasses import replace

import numpy as np

from bayesimg._errors import InputError
from bayesimg.models.thin_plate.posterior import WhitenedRidge
from bayesimg.models.thin_plate.view import ThinPlateView
from bayesimg.sampling.layouts import Anchor, Guide, Layout, Reading
from freq.types import Array

_ROUNDING = 1e-5  # of a draw's size; a trace may have been kept in single precision


def _layouts(view: ThinPlateView) -> list[Layout]:
    """The rows that the objective counts, all the rows, or the view's own points."""
    layout = view.solution.layout
    counted = layout.counted

    def from_counted(beta: Array) -> Array:
        return layout.by_row(beta.T).T if view.on_sites else _elsewhere(view, beta)

    def from_rows(beta: Array) -> Array:
        return beta if view.on_sites else _elsewhere(view, beta[..., counted])

    rows = Layout.on(view.sites.domain, view.terms, from_rows)
    own = replace(Layout.on(view.domain, view.terms), quantity=view.quantity)
    if len(counted) == len(rows.pixels):
        return [rows, own]
    return [Layout(view.terms, np.arange(len(counted)), from_counted), rows, own]


def _elsewhere(view: ThinPlateView, beta: Array) -> Array:
    """The spline through each draw at the sites, where the basis is orthonormal."""
    solution = view.solution
    coefficients = (solution.root * beta[:, 0]) @ solution.basis.values
    missed = np.abs(coefficients @ solution.at_sites.T - beta[:, 0]).max()
    if missed > _ROUNDING * np.abs(beta).max():
        raise InputError(
            "These draws of beta are not splines of this fit's basis, so they cannot be carried "
            "from the sites to other points. Use the fit itself, without at or grid."
        )
    return (coefficients @ view.basis.T)[:, None]


def _anchor(view: ThinPlateView, reading: Reading) -> Anchor:
    return Anchor("theta", view.coefficients, WhitenedRidge(view).root.T)


GUIDE = Guide(_layouts, _anchor)
