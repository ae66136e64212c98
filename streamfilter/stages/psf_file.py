"""A measured point spread function, read from a small picture of one bright point."""

import struct
from pathlib import Path

import cv2
import numpy as np

from streamfilter.frame import Array

MAX_SIDE = 255
_MAX_BYTES = 1 << 20
_PNG = b"\x89PNG\r\n\x1a\n"
_TIFF = {b"II*\0": "<", b"MM\0*": ">"}
# One message for every cause, so that the API tells nothing about the server's other files.
_REFUSAL = f"must name a readable PNG or TIFF file of at most {MAX_SIDE}×{MAX_SIDE} pixels and 1 MB."


def read_psf(name: str) -> Array:
    """Taps that sum to 1, without the background, and centred. A ValueError says what is wrong."""
    try:
        path = Path(name).expanduser()
        if not path.is_file():  # opening a pipe or a device could wait for ever
            raise ValueError
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES or max(_declared_size(data)) > MAX_SIDE:
            raise ValueError
        picture = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH)
        if picture is None or max(picture.shape) > MAX_SIDE or not np.isfinite(picture).all():
            raise ValueError
    except (OSError, ValueError, RuntimeError, KeyError, struct.error, cv2.error):
        raise ValueError(_REFUSAL) from None
    return _centred(_without_background(picture.astype(np.float64)))


def _declared_size(data: bytes) -> tuple[int, ...]:
    """From the header, because a small file can unpack into a huge picture."""
    if data.startswith(_PNG):
        return struct.unpack_from(">II", data, 16)
    order = _TIFF[data[:4]]
    (start,) = struct.unpack_from(f"{order}I", data, 4)
    (count,) = struct.unpack_from(f"{order}H", data, start)
    sizes: list[int] = []
    for entry in range(start + 2, start + 2 + 12 * count, 12):
        tag, kind = struct.unpack_from(f"{order}HH", data, entry)
        if tag in (256, 257):  # width and height, as 16 or 32 bits
            sizes += struct.unpack_from(order + {3: "H", 4: "I"}[kind], data, entry + 8)
    return tuple(sizes)


def _without_background(picture: Array) -> Array:
    """The rim shows the background, unless the file holds the bare taps and the light reaches it."""
    rim = np.concatenate([picture[0], picture[-1], picture[:, 0], picture[:, -1]])
    if min(picture.shape) > 2 and rim.max() < picture.max() / 2:
        level = np.median(rim)
        noise = 1.48 * np.median(abs(rim - level))
        lit = picture > level + 3 * noise
        if lit.any():
            labels = cv2.connectedComponents(lit.astype(np.uint8))[1]
            # Lone specks are noise; the point itself may be in several parts.
            light = np.bincount(labels.ravel(), ((picture - level) * lit).ravel())
            picture = (picture - level) * (lit & (light[labels] >= light.max() / 20))
    if picture.max() <= 0:
        raise ValueError("must show a bright point on a dark ground.")
    return np.maximum(picture, 0)


def _centred(picture: Array) -> Array:
    """On the pixel nearest the centre of light, or the result would be shifted."""
    picture, places = picture / picture.sum(), np.argwhere(picture > 0)
    centre = np.rint(picture[picture > 0] @ places).astype(int)
    reach = abs(places - centre).max(axis=0)
    taps = np.zeros(2 * reach + 1, np.float32)
    taps[tuple((places - centre + reach).T)] = picture[picture > 0]
    return taps
