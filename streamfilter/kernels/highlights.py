"""Keeps an inverse filter from ringing around clipped highlights.

Clipping puts an edge into the picture that the blur never touched. The inverse echoes it as far as its
taps reach, so there the blurred picture is mixed back in, as strongly as the echo would be.
"""

import cv2
import numpy as np

from streamfilter.kernels.jit import OutPlane, Plane, Row, kernel
from streamfilter.kernels.samples import get_samples, put_samples
from streamfilter.kernels.simd import WIDE, row

_CELL = 8
_TOLERANCE = 0.012  # of white: a codec leaves ripples on a clipped area
_CAUTION = 12


@kernel
def mix_back(blurred: Plane, shares: Plane, peak: float, restored: OutPlane) -> None:
    """`shares` count in 255ths."""
    for y in range(len(restored)):
        pixels = row(restored, y)
        for x in range(0, len(pixels), WIDE):
            sharp, share = get_samples(pixels, x), get_samples(row(shares, y), x) * (1 / 255)
            put_samples(pixels, x, sharp + (get_samples(row(blurred, y), x) - sharp) * share, peak)


def echo_of(inverse: Row) -> Row:
    """How strongly a filter's taps carry an error from one cell to those around it."""
    rims = [
        (-(side // 2 - _CELL // 2) % _CELL, -(side // 2 - _CELL // 2 + 1) % _CELL) for side in inverse.shape
    ]
    padded = np.pad(inverse, rims)
    cells = padded.reshape(len(padded) // _CELL, _CELL, -1, _CELL)
    return np.asarray(np.sqrt((cells**2).sum(axis=(1, 3))), np.float32)


def clipping_level(brightest: float, white: int, peak: int) -> float:
    """Video of limited range clips at `white`, unless it shows that it goes on to `peak`."""
    return (peak if brightest > (white + peak) / 2 else white) * (1 - _TOLERANCE)


def calm_highlights(blurred: Plane, restored: OutPlane, echo: Row, white: int, peak: int) -> None:
    """Changes `restored` in place."""
    height, width = blurred.shape
    if min(height, width) < _CELL:
        return
    # Means of four pixels, so that noise does not pass for a highlight.
    half = cv2.resize(
        blurred[: height & ~1, : width & ~1], None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA
    )
    brightest = cv2.minMaxLoc(half)[1]
    level = clipping_level(brightest, white, peak)
    if brightest < level:
        return
    clipped = cv2.threshold(half, level, 1, cv2.THRESH_BINARY)[1].astype(np.uint8) * np.uint8(255)
    for _ in range(2):
        clipped = cv2.resize(clipped, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    energy = cv2.filter2D(clipped.astype(np.float32), -1, echo * echo / 255)
    shares = np.minimum(np.sqrt(np.maximum(energy, 0)) * (255 * _CAUTION), 255).astype(blurred.dtype)
    mix_back(blurred, cv2.resize(shares, (width, height)), peak, restored)
