"""How a solver fails."""


class NotConvergedError(RuntimeError):
    """An iteration stopped before it reached the optimum."""


class SingularError(RuntimeError):
    """The data and the penalty together do not determine the coefficients."""
