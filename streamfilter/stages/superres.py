import cv2
import numpy as np
from pydantic import Field

from streamfilter.frame import Array, Frame
from streamfilter.stages.base import Stage, StageParams, check_size
from streamfilter.stages.resize import resized

_SMALLEST_FOR_FLOW = 32


class SuperResolution(Stage):
    """Enlarge the picture with real detail, gathered from the sub-pixel motion between frames.

    A still scene holds no new samples: there the gain is lower noise only.
    """

    class Params(StageParams):
        scale: int = Field(2, ge=2, le=4, description="How many times wider and higher the result is.")
        sharpen: float = Field(0.5, ge=0, le=3, description="How much of the lens's blur to undo.")

    params: Params

    def __init__(self, params: Params) -> None:
        super().__init__(params)
        self._flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
        self._flow.setFinestScale(0)
        self._previous: Array | None = None
        self._estimate: Array = np.zeros((0, 0), np.float32)

    def __call__(self, frame: Frame) -> Frame:
        scale = self.params.scale
        size = (frame.width * scale, frame.height * scale)
        check_size("superres", *size)
        seen = frame.luma.astype(np.float32) / frame.unit
        coarse = cv2.convertScaleAbs(seen)
        estimate = cv2.resize(seen, size, interpolation=cv2.INTER_LANCZOS4)
        continues = self._previous is not None and self._estimate.shape == estimate.shape
        if continues and min(seen.shape) >= _SMALLEST_FOR_FLOW:
            estimate = self._accumulate(seen, coarse, estimate)
        self._previous, self._estimate = coarse, estimate
        sharp = estimate + self.params.sharpen * (estimate - cv2.GaussianBlur(estimate, (0, 0), 0.4 * scale))
        luma = np.clip(sharp * frame.unit + 0.5, 0, frame.peak).astype(frame.luma.dtype)
        return resized(frame, *size).with_luma(luma)

    def _accumulate(self, seen: Array, coarse: Array, single: Array) -> Array:
        """Move the estimate to where the scene now is, and add what the new frame says it lacks."""
        size, scale = single.shape[::-1], self.params.scale
        flow: Array = cv2.resize(self._flow.calc(coarse, self._previous, None), size) * scale  # type: ignore[call-overload]
        flow += np.indices(single.shape, np.float32)[::-1].transpose(1, 2, 0)
        moved = cv2.remap(self._estimate, flow, None, cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REPLICATE)
        error = seen - cv2.resize(moved, seen.shape[::-1], interpolation=cv2.INTER_AREA)
        contrast = cv2.blur(seen * seen, (3, 3)) - cv2.blur(seen, (3, 3)) ** 2
        mismatch = cv2.blur(error * error, (3, 3)) / (0.3 * contrast + 12)
        trust = cv2.resize(1 / (1 + mismatch**2), size)
        corrected = moved + cv2.resize(error, size, interpolation=cv2.INTER_CUBIC)
        return np.asarray(single + 0.95 * trust * (corrected - single), np.float32)
