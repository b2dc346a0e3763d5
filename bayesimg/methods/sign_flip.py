"""The band of studentised sign flips, for models of one image a subject."""

from typing import Protocol

from bayesimg._references import TELSCHOW
from bayesimg.methods.base import BuiltIn, Parts, Request
from bayesimg.results.view import View
from freq.inference import signflip
from freq.inference.regions import Chooser
from freq.types import Array, Reduce


class Flippable(Protocol):
    n_subjects: int

    def flipped(
        self, signs: Array, reduce: Reduce, near: Chooser | None = None
    ) -> tuple[Array, Array, list[list[Array]]]:
        """The center and standard error; and for each term and batch of pixels, `reduce` of t²
        (pixel, replicate) when the subjects get `signs` (subject, replicate). The batches have
        only the pixels that `near` chooses, and a field of zeros if it chooses none."""


class SignFlip(BuiltIn):
    name = "sign-flip"
    description = (
        "studentised sign flips of the subjects' influence images (Telschow and Schwartzman 2022)"
    )
    citation = TELSCHOW
    holds_level = True

    def parts(self, view: Flippable, request: Request) -> Parts:
        signs = signflip.random_signs(request.rng, view.n_subjects, request.draws)
        center, se, batches = view.flipped(signs, signflip.largest, request.near)
        return center, se, signflip.critical_t(batches, request.level, request.joint)

    def resolution(self, view: View) -> Array | None:
        return view.band_resolution()
