"""A figure of equal panels, each of which can stand alone."""

import io
import math
from typing import Literal

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from jaxassess.report.style import DPI, styled

Size = Literal["small", "medium", "large"]
# Columns; then in inches a cell's width and height, and its margins at the left and the bottom.
_CELLS = {
    "small": (5, 2.2, 1.75, 0.8, 0.45),
    "medium": (3, 3.7, 2.7, 0.86, 0.48),
    "large": (2, 5.0, 3.0, 0.86, 0.48),
}
_TOP, _RIGHT, _CAPTION = 0.3, 0.26, 0.4


class Sheet(Figure):
    """The layout is fixed. That halves the time to draw, and lets a page reflow the panels on a phone."""

    def __init__(self, panels: int, caption: str, size: Size = "medium", left: float | None = None) -> None:
        columns, width, height, margin, bottom = _CELLS[size]
        left, rows = left or margin, math.ceil(panels / columns)
        across, down = columns * width, rows * height + _CAPTION
        super().__init__(figsize=(across, down), dpi=DPI)
        self.caption, self.size = caption, size
        self._cells = [
            (i % columns * width, _CAPTION + i // columns * height, width, height) for i in range(panels)
        ]
        self.suptitle(
            caption, x=0.005, y=1 - 0.12 / down, ha="left", fontsize=10, fontweight="bold", in_layout=False
        )
        for x, y, _, _ in self._cells:
            inner = (width - left - _RIGHT) / across, (height - bottom - _TOP) / down
            axes = self.add_axes(((x + left) / across, 1 - (y + height - bottom) / down, *inner))
            axes.locator_params(nbins=5)
            # Labels at set places need no measuring of the ticks.
            axes.xaxis.set_label_coords(0.5, -0.27 / (inner[1] * down))
            axes.yaxis.set_label_coords((0.17 - left) / (inner[0] * across), 0.5)

    def tiles(self) -> list[bytes]:
        """Each panel as a PNG."""
        canvas = FigureCanvasAgg(self)
        with styled():
            canvas.draw()
        whole, pngs = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"), []
        for x, y, width, height in np.round(np.array(self._cells) * self.dpi).astype(int).tolist():
            buffer = io.BytesIO()
            whole.crop((x, y, x + width, y + height)).save(buffer, "png", compress_level=4)
            pngs.append(buffer.getvalue())
        return pngs

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with styled():
            self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()
