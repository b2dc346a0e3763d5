"""A paragraph that says what was done, with its references."""

from __future__ import annotations

from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from bayesimg.design import formulas

if TYPE_CHECKING:
    from bayesimg.comparison.comparison import Comparison
    from bayesimg.results.band import Band
    from bayesimg.results.wald import WaldTest

REFERENCES = {
    "Long et al.": "Long Y, Cao G, Kepplinger D, Wang L. Robust mean signal estimation and "
    "inference for imaging data. Statistica Sinica, doi:10.5705/ss.202024.0402.",
    "Yu et al.": "Yu S, Wang G, Wang L, Yang L (2021). Multivariate spline estimation and "
    "inference for image-on-scalar regression. Statistica Sinica 31, 1463-1487.",
    "Kalogridis": "Kalogridis I (2023). Robust thin-plate splines for multivariate spatial "
    "smoothing. Econometrics and Statistics, doi:10.1016/j.ecosta.2023.06.002.",
    "Zhang et al.": "Zhang J, Clayton MK, Townsend PA (2011). Functional concurrent linear "
    "regression model for spatial images. Journal of Agricultural, Biological, and Environmental "
    "Statistics 16, 105-130.",
    "Li et al.": "Li Y, Zhu H, Shen D, Lin W, Gilmore JH, Ibrahim JG (2011). Multiscale adaptive "
    "regression models for neuroimaging data. Journal of the Royal Statistical Society B 73, "
    "559-578.",
    "Telschow": "Telschow FJE, Schwartzman A (2022). Simultaneous confidence bands for functional "
    "data using the Gaussian kinematic formula. Journal of Statistical Planning and Inference "
    "216, 70-94.",
    "Shaby": "Shaby BA (2014). The open-faced sandwich adjustment for MCMC using estimating "
    "functions. Journal of Computational and Graphical Statistics 23, 853-876.",
    "Hoffman": "Hoffman MD, Gelman A (2014). The No-U-Turn sampler. Journal of Machine Learning "
    "Research 15, 1593-1623.",
}
_BANDS = {
    "sign-flip": "studentised sign flips of the subjects' influence images (Telschow and "
    "Schwartzman 2022)",
    "weighted": "the weighted bootstrap (Long et al.)",
    "recalibrated": "the recalibrated wild bootstrap (Yu et al. 2021)",
    "multiplier": "a multiplier bootstrap around an undersmoothed fit",
    "blockwise": "a residual bootstrap of unpenalised fits in blocks of pixels",
    "wild": "a wild bootstrap of the lasso",
    "pointwise": "standard errors, one pixel at a time",
    "raw posterior": "the unadjusted posterior",
    "calibrated posterior": "the posterior adjusted to the sandwich variance (Shaby 2014)",
    "hierarchical posterior": "the posterior of a hierarchical model",
}
_CORRECTIONS = {
    "sign-flip": "family-wise error rate controlled by sign flips of the largest statistic",
    "bonferroni": "family-wise error rate controlled by Bonferroni's correction",
    "rft": "family-wise error rate controlled by random field theory (RFT)",
    "fdr": "false discovery rate (FDR) controlled by the Benjamini-Hochberg procedure",
    "none": "p-values uncorrected for multiple comparisons",
}
_CRITERIA = {
    "gcv": "generalised cross-validation",
    "cv": "cross-validation over subjects",
    "rcv": "robust cross-validation",
    "bic": "BIC",
    "aic": "AIC",
}


def methods(comparison: Comparison) -> tuple[str, list[str]]:
    fit = comparison.fit
    describe = next(_MODELS[c.__name__] for c in type(fit.model).__mro__ if c.__name__ in _MODELS)
    bands = [_band(band) for band in comparison.bands.values()]
    sums = [f"The contrast {name} is {formula}." for name, formula in contrasts(fit).items()]
    tests = [_test(test) for test in comparison.tests]
    software = f"The analysis used bayesimg {version('bayesimg')}."
    text = " ".join([describe(fit), *sums, *tests, *bands, software])
    return text, sorted(entry for key, entry in REFERENCES.items() if f"({key}" in text)


def contrasts(fit: Any) -> dict[str, str]:
    """The maps that are not the model's own terms, each written as a sum of those."""
    if not hasattr(fit, "contrast"):
        return {}
    rows = zip(fit._terms, fit._contrasts, strict=True)
    sums = {name: formulas.describe(weights, fit.model.terms) for name, weights in rows}
    return {name: formula for name, formula in sums.items() if formula != name}


def correction(test: WaldTest) -> str:
    """How a test allowed for the number of voxels, in words."""
    return f"{_CORRECTIONS[test.correction]}, at alpha = {test.alpha:g}"


def _test(test: WaldTest) -> str:
    return (
        f"The hypothesis {test.summary()._rows['hypothesis']} was tested in each voxel by a Wald "
        f"test at scale {test._fit.scale}, with the {correction(test)}."
    )


def _band(band: Band) -> str:
    made = band._made
    kind = "credible" if "sampler" in made else "confidence"
    reach = "pointwise" if band.method == "pointwise" else "simultaneous"
    text = f"A {100 * band.level:g}% {reach} {kind} band"
    text += f"{', joint over all maps,' * made['joint']} came from {_BANDS[band.method]}"
    if band.method == "pointwise":
        return f"{text}."
    source = {"nuts": "draws by NUTS (Hoffman and Gelman 2014)", "laplace": "Laplace draws"}
    return f"{text}, with {made['draws']} {source.get(made.get('sampler', ''), 'replicates')}."


def _chosen(penalty: Any) -> str:
    return f"chosen by {_CRITERIA[penalty]}" if isinstance(penalty, str) else "fixed in advance"


def _spline(fit: Any) -> str:
    model, basis = fit.model, fit.model._bases[0]
    what, source = f"The mean of {len(model.images)} images was", "Long et al."
    if model._folds is not None:
        what = f"Maps of {', '.join(model.terms)} in {len(model.images)} images were"
        source = "Yu et al. 2021"
    loss = "the squared loss" if model.loss == "squared" else "Huber's loss"
    loss += " with local thresholds and gross outliers rejected" * model._adaptive
    penalty = f"; the roughness penalty was {_chosen(model._penalty)}" * (basis.degree > 0)
    triangles = " or ".join(dict.fromkeys(str(len(b.mesh.triangles)) for b in model._bases))
    return (
        f"{what} estimated by splines of degree {basis.degree} on {triangles} triangles "
        f"({source}), under {loss}{penalty}."
    )


def _thin_plate(fit: Any) -> str:
    model, basis = fit.model, fit.model._basis
    knots = f" on {len(basis.knots)} knots" * (not basis.exact)
    loss = {"huber": "Huber", "quantile": f"{model.quantile:g}-quantile"}.get(
        model.loss, model.loss
    )
    found = "".join(f" {name.capitalize()}: {text}." for name, text in model._notes().items())
    return (
        f"A thin-plate spline of order {model.order}{knots} was fitted to {len(model.values)} "
        f"points under the {loss} loss (Kalogridis 2023); the penalty was "
        f"{_chosen(model._penalty)}.{found}"
    )


def _concurrent(fit: Any) -> str:
    model = fit.model
    towards = ", shrunk towards a pooled regression" if model._lassos.needs_baseline else ""
    return (
        f"Maps of {', '.join(model.terms)} were estimated by concurrent regression with a lasso on "
        f"{model.wavelet} wavelets of levels {model.levels[0]} to {model.levels[1]} (Zhang et al. "
        f"2011){towards}; the penalty was {_chosen(model._penalty)}."
    )


def _adaptive(fit: Any) -> str:
    model = fit.model
    family = {"gaussian": "Gaussian", "poisson": "Poisson"}.get(model.family, model.family)
    allowance = {"auto": " corrected for leverage and for bias at edges", "paper": ""}
    return (
        f"Maps of {', '.join(model.terms)} in {len(model._subjects)} subjects were estimated by "
        f"multiscale adaptive regression (Li et al. 2011) with a {family} likelihood and "
        f"{fit.scale} scales, up to a radius of {model.radii[fit.scale]:.3g}, with sandwich "
        f"variances{allowance.get(model.variance, ' corrected for leverage')}."
    )


_MODELS = {
    "SplineModel": _spline,
    "ThinPlate": _thin_plate,
    "ConcurrentRegression": _concurrent,
    "AdaptiveRegression": _adaptive,
}
