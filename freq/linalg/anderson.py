"""Anderson's acceleration of a slow fixed-point iteration."""

import numpy as np

from freq.types import Array

_MEMORY = 12


class Anderson:
    """The iteration must not expand distances once they are multiplied by `weights`."""

    def __init__(self, start: Array, weights: Array) -> None:
        self._last = start.copy()
        self._weights = weights
        self._images, self._moves = np.empty((2, _MEMORY, start.size))
        self._gram = np.empty((_MEMORY, _MEMORY))
        self._count = 0

    def mix(self, image: Array) -> Array:
        """The next point, given the `image` of the last one."""
        move, newest = (self._weights * (image - self._last)).ravel(), (self._count - 1) % _MEMORY
        if self._count > 1 and move @ move > self._gram[newest, newest]:
            self._count, point = 0, self._images[newest]  # a plain step is never worse
        else:
            at, used = self._count % _MEMORY, min(self._count + 1, _MEMORY)
            self._images[at] = image.ravel()
            self._moves[at] = move
            self._count += 1
            self._gram[at, :used] = self._gram[:used, at] = self._moves[:used] @ move
            system = self._gram[:used, :used] / max(move @ move, 1e-300)
            shares = np.linalg.solve(
                system + 1e-10 * (1 + system.max()) * np.eye(used), np.ones(used)
            )
            point = shares / shares.sum() @ self._images[:used]
        self._last = point.reshape(image.shape).copy()
        return self._last.copy()
