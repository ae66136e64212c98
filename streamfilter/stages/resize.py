from dataclasses import replace
from fractions import Fraction
from typing import Literal

import cv2
import numpy as np
from pydantic import Field

from streamfilter.frame import MAX_SIDE, Array, Frame
from streamfilter.stages.base import PIXELS, Stage, StageParams, check_size

_METHODS = {
    "nearest": cv2.INTER_NEAREST_EXACT,
    "linear": cv2.INTER_LINEAR,
    "cubic": cv2.INTER_CUBIC,
    "lanczos": cv2.INTER_LANCZOS4,
    "area": cv2.INTER_AREA,
}


class Resize(Stage):
    """Change the picture's size. Give a width or a height and the other follows."""

    class Params(StageParams):
        width: int | None = Field(
            None, ge=1, le=MAX_SIDE, json_schema_extra=PIXELS, description="The new width."
        )
        height: int | None = Field(
            None, ge=1, le=MAX_SIDE, json_schema_extra=PIXELS, description="The new height."
        )
        scale: float = Field(1, ge=0.01, le=8, description="The factor, when there is no width or height.")
        method: Literal["auto", "nearest", "linear", "cubic", "lanczos", "area"] = Field(
            "auto", description="auto is area when shrinking and cubic when enlarging."
        )

    params: Params

    def __call__(self, frame: Frame) -> Frame:
        params = self.params
        scale = params.scale
        if params.width:
            scale = params.width / frame.width
        elif params.height:
            scale = params.height / frame.height
        width = params.width or _scaled(frame.width, scale, frame.subsampling[0])
        height = params.height or _scaled(frame.height, scale, frame.subsampling[1])
        check_size("resize", width, height)
        self.measurements = {"width": width, "height": height}
        result = resized(frame, width, height, params.method)
        # Whoever gives both sides chooses the shape.
        return replace(result, pixel_aspect=Fraction(1)) if params.width and params.height else result


def resized(frame: Frame, width: int, height: int, method: str = "auto") -> Frame:
    if (width, height) == (frame.width, frame.height):
        return frame
    if method == "auto":
        method = "area" if width * height < frame.width * frame.height else "cubic"
    shapes = frame.plane_shapes(width, height)
    return frame.with_planes(
        resized_plane(plane, shape, frame.peak, method)
        for plane, shape in zip(frame.planes, shapes, strict=True)
    )


def resized_plane(plane: Array, shape: tuple[int, int], peak: int, method: str = "cubic") -> Array:
    result: Array = cv2.resize(plane, shape[::-1], interpolation=_METHODS[method])
    # Overshoot saturates at the array's limit, which may lie above the depth's.
    return result if peak == np.iinfo(plane.dtype).max else np.minimum(result, peak)


def _scaled(size: int, scale: float, multiple: int) -> int:
    """A side that we choose stays a whole number of chroma pixels, as encoders want."""
    return size if scale == 1 else max(round(size * scale / multiple), 1) * multiple
