"""What a viewer can ask to see."""

from dataclasses import replace
from typing import Literal

import numpy as np

from streamfilter.frame import Frame
from streamfilter.media.encode import with_even_sides
from streamfilter.stages.resize import resized

View = Literal["result", "original", "compare"]


def render(view: View, original: Frame, result: Frame) -> Frame:
    if view != "compare":
        return original if view == "original" else result
    if (original.format, original.full_range) != (result.format, result.full_range):
        original = Frame.from_av(
            original.to_av(result.format, full_range=result.full_range, matrix=result.matrix)
        )
    # The original keeps its shape, which a crop may have changed in the result.
    width = max(round(original.width * result.height / original.height), 1)
    left = resized(original, min(width, 2 * result.width), result.height)
    halves = zip(with_even_sides(left).planes, with_even_sides(result).planes, strict=True)
    return replace(result, planes=tuple(np.hstack(pair) for pair in halves))
