"""Writes labels on a map where they cover nothing. The figure must be laid out first."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

from blbp_cli.numerics.arrays import Floats

_PAPER = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.9}
_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))


class Labels:
    def __init__(self, panel: Any) -> None:
        self._panel, self._pixels = panel, panel.figure.dpi / 72
        self._taken: list[Bbox] = []

    def keep_clear(self, place: Floats, radius: float) -> None:
        """Distances are in points."""
        centre = self._panel.transData.transform(place)
        self._taken.append(Bbox([centre, centre]).padded(radius * self._pixels))

    def write(self, text: str, place: Floats, size: float, ink: str) -> bool:
        """Right on the place. False, and nothing is written, if there is no room."""
        return self._fit(text, place, [0], size=size, color=ink)

    def write_near(self, text: str, place: Floats, size: float, ink: str, gaps: Sequence[float]) -> bool:
        """On the first free side, at the first of these distances that has one. 0 is right on the place."""
        return self._fit(text, place, gaps, size=size, color=ink, bbox=_PAPER)

    def _fit(self, text: str, place: Floats, gaps: Sequence[float], **look: Any) -> bool:
        label = self._panel.annotate(
            text, place, (0, 0), textcoords="offset points", ha="center", va="center", zorder=4, **look
        )
        box, frame = label.get_window_extent().padded(self._pixels / 2), self._panel.bbox
        for gap in gaps:
            for side in np.array(_SIDES if gap else [(0, 0)]):
                shift = side * (box.size / 2 + gap * self._pixels * (0.75 if side.all() else 1))
                moved = box.translated(*shift)
                is_inside = frame.contains(*moved.min) and frame.contains(*moved.max)
                if is_inside and not moved.count_overlaps(self._taken):
                    label.set_position(shift / self._pixels)
                    self._taken.append(moved)
                    return True
        label.remove()
        return False
