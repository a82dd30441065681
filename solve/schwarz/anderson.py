"""Type-II Anderson acceleration of a fixed-point iteration z → T(z)."""

from __future__ import annotations

from collections import deque

import numpy as np

from workbench.model.arrays import Floats

from .tuning import TUNING


class Anderson:
    """Proposes the mix of recent images T(z) whose residuals T(z) − z cancel best."""

    def __init__(self) -> None:
        self._images: deque[Floats] = deque(maxlen=TUNING.memory + 1)
        self._residuals: deque[Floats] = deque(maxlen=TUNING.memory + 1)

    def clear(self) -> None:
        """Forget the past, because the map has changed."""
        self._images.clear()
        self._residuals.clear()

    def step(self, point: Floats, image: Floats) -> Floats:
        """Return the next point, given that T(point) = image."""
        residual = image - point
        was_mixed = len(self._images) > 1
        if was_mixed and _norm(residual) > TUNING.setback * _norm(self._residuals[-1]):
            plain = self._images[-1]
            self.clear()
            return plain
        self._images.append(image)
        self._residuals.append(residual)
        if len(self._images) == 1:
            return image
        changes = np.diff(self._residuals, axis=0)
        lengths = np.linalg.norm(changes, axis=1)
        lengths[lengths == 0] = 1.0
        changes /= lengths[:, None]
        gram = changes @ changes.T + TUNING.ridge * np.eye(len(changes))
        weights = np.linalg.solve(gram, changes @ residual) / lengths
        mixed: Floats = image - weights @ np.diff(self._images, axis=0)
        return mixed


def _norm(vector: Floats) -> float:
    return float(np.linalg.norm(vector))
