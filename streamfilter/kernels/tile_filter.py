"""Convolution with long filters, by overlap and save on tiles that fit the CPU's cache.

Two tiles go through each transform, as its real and imaginary parts. A real filter keeps them apart,
and OpenCV's complex transform is faster per pixel than its real one.
"""

import itertools
import math
from collections.abc import Sequence

import cv2
import numpy as np
from numpy import float32

from streamfilter.kernels.bands import in_bands
from streamfilter.kernels.jit import Floats2, OutPlane, Plane, Row, kernel
from streamfilter.kernels.psf import transfer
from streamfilter.kernels.samples import aligned_zeros, put_samples
from streamfilter.kernels.simd import LANES, WIDE, load, load_wide_clipped, permutation, row, store, vector

_SIDES = (32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 384, 512, 640)
_CACHED_PIXELS = 256 * 256

_interleave = permutation([lane // 2 + lane % 2 * LANES for lane in range(WIDE)])
_evens = permutation(list(range(0, 2 * WIDE, 2)))


@kernel
def pack(real: Plane, imaginary: Plane, tile: Floats2) -> None:
    """The planes' width is a multiple of LANES."""
    for y in range(len(tile)):
        first, second, line = row(real, y), row(imaginary, y), row(tile, y)
        for x in range(0, real.shape[1], LANES):
            store(line, 2 * x, _interleave(vector(load(first, x), float32), vector(load(second, x), float32)))


@kernel
def unpack(
    tile: Floats2,
    part: int,
    base: float,
    peak: float,
    out: OutPlane,
    top: int,
    left: int,
    down: int,
    across: int,
) -> None:
    """Put one part of a tile in its place, less `base`, and without a rim of `down` and `across`."""
    width = min(tile.shape[1] // 2 - 2 * across, out.shape[1] - left)
    for y in range(min(len(tile) - 2 * down, len(out) - top)):
        pixels, at = row(out, top + y)[left : left + width], (down + y) * tile.shape[1] + 2 * across + part
        for x in range(0, width, WIDE):
            low = load_wide_clipped(tile, at + 2 * x)
            high = load_wide_clipped(tile, min(at + 2 * x + WIDE, tile.size - 1))
            put_samples(pixels, x, _evens(low, high) - base, peak)


class Tiling:
    """How a picture is cut up for filters that reach so many rows and columns from their middle."""

    def __init__(self, size: tuple[int, int], reach: tuple[int, int], finest: float = math.inf) -> None:
        """`finest` limits the part of a tile that is kept, where the filter changes from place to place."""
        self.size, self.reach = size, reach
        options = []
        for rim in reach:
            fitting = [side for side in _SIDES if side >= 2 * rim + 16]
            options.append([side for side in fitting if side - 2 * rim <= finest] or fitting[:1])
        self.shape = min(itertools.product(options[0], options[1]), key=self._cost)
        self.steps = self._steps(self.shape)
        self.corners = list(itertools.product(*map(range, (0, 0), size, self.steps)))
        self.padded_size = (self.corners[-1][0] + self.shape[0], self.corners[-1][1] + self.shape[1])

    def _steps(self, shape: tuple[int, int]) -> tuple[int, int]:
        return shape[0] - 2 * self.reach[0], shape[1] - 2 * self.reach[1]

    def _cost(self, shape: tuple[int, int]) -> float:
        count = math.prod(-(-side // step) for side, step in zip(self.size, self._steps(shape), strict=True))
        pixels = shape[0] * shape[1]
        return float(count * (pixels + 4000) * max(pixels / _CACHED_PIXELS, 1) ** 0.3)

    def response(self, taps: Row) -> Row:
        """A filter as `convolve` takes it."""
        return np.ascontiguousarray(transfer(taps, self.shape) / math.prod(self.shape), np.complex64)

    def convolve(
        self,
        padded: Plane,
        responses: Sequence[Row],
        choices: Sequence[int],
        bases: Sequence[float],
        peak: int,
    ) -> list[OutPlane]:
        """How far the result lies above each base.

        `padded` holds the picture from `reach` on, and `choices` names each tile's response.
        """
        pairs = []
        for index, response in enumerate(responses):
            corners = [
                corner for corner, choice in zip(self.corners, choices, strict=True) if choice == index
            ]
            pairs += [(response, corners[at : at + 2]) for at in range(0, len(corners), 2)]
        outs, (rows, columns) = [np.empty(self.size, padded.dtype) for _ in bases], self.shape

        def work(start: int, stop: int) -> None:
            tile = aligned_zeros((rows, 2 * columns))
            channels, numbers = tile.reshape(rows, columns, 2), tile.view(np.complex64)
            for response, corners in pairs[start:stop]:
                parts = [padded[y : y + rows, x : x + columns] for y, x in corners]
                pack(parts[0], parts[-1], tile)
                cv2.dft(channels, channels)
                numbers *= response
                cv2.dft(channels, channels, cv2.DFT_INVERSE)
                for part, corner in enumerate(corners):
                    for base, out in zip(bases, outs, strict=True):
                        unpack(tile, part, base, peak, out, *corner, *self.reach)

        # Split only beyond 1080p, which one core keeps up with: on hyperthreads, two cost half as much again.
        in_bands(work, len(pairs), rows * columns)
        return outs
