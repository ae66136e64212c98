import cv2
import numpy as np
import pytest
from support import grey, psnr

from streamfilter import Pipeline


def pan(photo, scale, count=16):
    """The truth, and what a coarser sensor sees of it."""
    for index in range(count):
        x, y = 100 + index, 60 + index * 2 // 3
        truth = photo[y : y + 240, x : x + 240]
        yield truth, grey(cv2.resize(truth, None, fx=1 / scale, fy=1 / scale, interpolation=cv2.INTER_AREA))


@pytest.mark.parametrize("scale", [2, 3, 4])
def test_several_frames_give_detail_that_one_does_not(photo, scale):
    pipeline = Pipeline([f"superres:scale={scale}"])
    *_, (truth, frame, result) = ((truth, frame, pipeline(frame)) for truth, frame in pan(photo, scale))
    alone = Pipeline([f"superres:scale={scale}"])(frame)
    assert psnr(truth, result.luma) > psnr(truth, alone.luma) + 0.5


def test_a_cut_leaves_no_ghost(photo):
    pipeline = Pipeline(["superres"])
    for _, frame in pan(photo, 2):
        pipeline(frame)
    assert np.abs(pipeline(grey(np.full((120, 120), 250))).luma.astype(int) - 250).max() <= 3
