"""The test that the fits of all subject models offer."""

from collections.abc import Callable
from typing import Any, ClassVar

from bayesimg._errors import solving
from bayesimg._warnings import passes_warnings
from bayesimg.design.hypotheses import Hypothesis
from bayesimg.methods.testing.question import Examiner, Settings, question_of
from bayesimg.methods.testing.run import run_test
from bayesimg.results.wald import WaldTest


class Examined:
    """A part of a fit whose view has `contrasts` of its solution's `terms`."""

    _core: Any
    _examiner: ClassVar[Callable[..., Examiner]]

    @passes_warnings
    def test(
        self,
        *contrasts: Any,
        correction: str = "sign-flip",
        alpha: float = 0.05,
        null: Any = 0.0,
        draws: int = 1000,
        seed: int = 0,
        alternative: str = "two-sided",
        threshold: float = 0.001,
        scale: int | None = None,
        connectivity: str = "auto",
    ) -> WaldTest:
        """Test in every voxel that all the `contrasts` equal `null`.

        Parameters
        ----------
        *contrasts
            As for `contrast`; by default this fit's terms, less the intercept if there are others.
            An adaptive fit also takes non-linear ones, such as ``"size / rate"`` or a function.
        correction : str
            "sign-flip" judges single voxels, at the strongest of several scales of smoothing.
            "tfce", "cluster-mass" and "cluster-size" find more of a broad effect, and say less of
            where it is. "bonferroni" and "rft" use formulas. All these bound the chance of any
            false finding; "fdr" bounds the expected share of false ones, and "none" nothing.
        alpha : float
        null : one number, or one a contrast
        draws, seed : int
            Of the sign flips.
        alternative : {"two-sided", "greater", "less"}
        threshold : float
            The uncorrected p-value that forms clusters, for "cluster-mass" and "cluster-size".
        scale : int, optional
            The most smoothing; 0 tests each voxel alone. By default 2 for the spline models, and
            an adaptive fit's own scale. TFCE and clusters smooth only if it is given.
        connectivity : {"auto", "faces", "edges", "corners"}
            What two voxels of a grid must share to be in one cluster. "auto" is faces for TFCE and
            the cluster corrections, and corners for the tables of the others.

        Examples
        --------
        >>> fit.test("age", correction="tfce").clusters  # doctest: +SKIP
        """
        settings = Settings(
            correction, alpha, draws, seed, alternative, threshold, scale, connectivity
        )
        settings.check()
        view = self._core
        own = Hypothesis(list(view.terms), list(view.contrasts))
        solution = view.solution
        question = question_of(contrasts, null, own, solution.terms, solution.intercepts)
        with solving(view.remedies):
            return WaldTest(run_test(self._examiner(view, question, scale), question, settings))
