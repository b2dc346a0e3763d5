"""A thin plate's covariates: their effects, and their values where the surface is shown."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayesimg._errors import InputError, listed, warn
from bayesimg.geometry.domain import Domain
from bayesimg.geometry.sites import Sites
from bayesimg.io.site_covariates import new_design
from bayesimg.models.thin_plate.solution import ThinPlateSolution
from freq.types import Array

MEAN = "mean"


class Setting(NamedTuple):
    """The covariates at each of a domain's points, and a phrase that says what they are."""

    design: Array
    description: str


def read_setting(given: Any, sites: Sites, domain: Domain) -> tuple[Domain, Setting]:
    """The part of the domain where all covariates are known, and their values there.

    They may be given for the domain's points, or for all places of its maps.
    """
    like = sites.covariates
    if like is None:
        raise InputError("This fit has no covariates. Leave them out, or fit it with them.")
    count = len(domain.points)
    if isinstance(given, str) and given == MEAN:
        design = np.tile(like.design.mean(axis=0), (count, 1))
        return domain, Setting(design, f"{listed(like.columns)} held at the sites' mean")
    if callable(given):
        given = given(pd.DataFrame(domain.points, columns=list(sites.columns or domain.axis_names)))
    design = new_design(
        given, like, {count, domain.mask.size} if domain.mask.ndim == 1 else {count}
    )
    if len(design) == domain.mask.size:
        design = design[domain.mask.ravel()]
    known = ~np.isnan(design).any(axis=1)
    if not known.any():
        raise InputError("Every point lacks a covariate. Give their values.")
    if len(design) == 1:
        held = listed(
            f"{each.name} = {_shown(each[0])}" for each in like._replace(design=design).as_given()
        )
        return domain, Setting(np.tile(design, (count, 1)), held)
    if not known.all():
        warn(f"{(~known).sum()} of {count} points lack a covariate, so their results are NaN.")
        domain = domain.subset(known)
    return domain, Setting(design[known], f"{listed(like.columns)} as given")


def _shown(cell: Any) -> str:
    return cell if isinstance(cell, str) else f"{cell:g}"


def refuse_without_covariates(sites: Sites) -> None:
    if sites.covariates is not None:
        raise InputError(
            f"This fit has the covariates {listed(map(repr, sites.covariates.columns))}, so it "
            "needs their values at the points. Give covariates=table, or covariates='mean' for "
            "the surface with each held at its mean."
        )


def effects_table(solution: ThinPlateSolution, level: float = 0.95) -> pd.DataFrame:
    covariates = solution.layout.sites.covariates
    if covariates is None:
        raise InputError("This fit has no covariates. Give ThinPlate some, as covariates=table.")
    estimate = solution.basis.slopes @ solution.mode.coefficients
    se, degrees = solution.slopes
    half = se * stats.t.ppf((1 + level) / 2, degrees)
    columns = {
        "estimate": estimate,
        "se": se,
        "lower": estimate - half,
        "upper": estimate + half,
        "p": 2 * stats.t.sf(np.abs(estimate) / se, degrees),
    }
    return pd.DataFrame(columns, pd.Index(covariates.names, name="covariate"))


def effect_rows(solution: ThinPlateSolution) -> dict[str, str]:
    """Lines for a summary."""
    if solution.layout.sites.covariates is None:
        return {}
    return {
        f"effect of {name}": f"{row['estimate']:.4g}, standard error {row['se']:.2g}; "
        f"95% interval {row['lower']:.4g} to {row['upper']:.4g}"
        for name, row in effects_table(solution).iterrows()
    }
