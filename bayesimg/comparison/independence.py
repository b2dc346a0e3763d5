"""Which bands are second opinions on each other, and which agree by construction."""

from collections.abc import Mapping

from bayesimg.results.limits import Limits

_SHARED = {
    "the sandwich variance": ("sign-flip", "multiplier", "pointwise", "calibrated posterior"),
    "refits to reweighted data": ("weighted", "bootstrap posterior", "tempered posterior"),
}
_ROUTES = {method: route for route, methods in _SHARED.items() for method in methods}


def independence_notes(bands: Mapping[str, Limits]) -> list[str]:
    """Of the library's own bands: nothing is known of how a user's were made."""
    routes: dict[str, list[str]] = {}
    for name, band in bands.items():
        if band.source.holds_level is not None:
            routes.setdefault(_ROUTES.get(band.method, band.method), []).append(name)
    notes = [
        f"No check on each other, since they rest on {route}: {', '.join(names)}."
        for route, names in routes.items()
        if route in _SHARED and len(names) > 1
    ]
    if len(routes) > 1:
        firsts = ", ".join(names[0] for names in routes.values())
        notes.insert(0, f"Independent of each other in how they measure uncertainty: {firsts}.")
    return notes
