"""The thin plate's own bands, from a multiplier bootstrap around an undersmoothed fit."""

from bayesimg._errors import check_draws
from bayesimg._progress import progress
from bayesimg.methods.base import BuiltIn, Parts, Request
from bayesimg.methods.pointwise import Pointwise
from bayesimg.models.thin_plate.view import ThinPlateView
from freq.inference.critical import critical_value


class Multiplier(BuiltIn):
    name = "multiplier"
    description = "a multiplier bootstrap around an undersmoothed fit"
    holds_level = True

    def parts(self, view: ThinPlateView, request: Request) -> Parts:
        return _multiplied(view, request, self.simultaneous)


class MultiplierPointwise(Pointwise):
    def parts(self, view: ThinPlateView, request: Request) -> Parts:
        return _multiplied(view, request, self.simultaneous)


def _multiplied(view: ThinPlateView, request: Request, simultaneous: bool) -> Parts:
    generators = request.rng.spawn(check_draws(request.draws, request.level))
    sandwich = view.solution.undersmoothed
    se = sandwich.se(view.basis)
    center = view.basis @ sandwich.one_step
    among = slice(None) if request.near is None else request.near(0, center, se)
    with progress("Multiplier bootstrap", request.draws) as advance:
        maxima, single = sandwich.multiplied(view.basis[among], se[among], generators, advance)
    critical = critical_value(maxima if simultaneous else single, request.level)
    return center[None], se[None], critical.max(keepdims=True)
