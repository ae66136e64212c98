"""Writes frames to a video file, which gets its name only once it is whole."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import cast

import av
from av.container import OutputContainer

from streamfilter.errors import StreamfilterError
from streamfilter.frame import Frame
from streamfilter.media.encode import CLOCK, configure, with_even_sides
from streamfilter.stages.resize import resized


@dataclass(frozen=True)
class _Format:
    container: str
    codec: str
    options: dict[str, str] = field(default_factory=dict)
    pixels: str | None = "yuv420p"
    """None keeps the frames' own format, and so all of their bits."""
    full_range: bool | None = False


_H264 = {"crf": "17", "preset": "veryfast"}
_FORMATS = {
    ".y4m": _Format("yuv4mpegpipe", "wrapped_avframe", pixels=None, full_range=None),
    ".mkv": _Format("matroska", "ffv1", {"level": "1"}, pixels=None, full_range=None),
    ".mp4": _Format("mp4", "libx264", _H264),
    ".mov": _Format("mov", "libx264", _H264),
    ".ts": _Format("mpegts", "libx264", _H264),
    ".webm": _Format("webm", "libvpx-vp9", {"crf": "24", "b": "0", "cpu-used": "5", "row-mt": "1"}),
}


class Destination:
    """Checks a DEST at once, so that a mistake in it costs no work."""

    def __init__(self, target: str, overwrite: bool) -> None:
        self._path = None if target == "-" else Path(target).expanduser()
        self._overwrite = overwrite
        suffix = self._path.suffix.lower() if self._path else ".y4m"
        if suffix not in _FORMATS:
            raise StreamfilterError(f"{target} must end in one of: {', '.join(_FORMATS)}.")
        self._format = _FORMATS[suffix]
        if self._path:
            self._check(self._path)

    def write(self, frames: Iterable[Frame], rate: Fraction) -> int:
        """Returns the number of frames."""
        options = {"strict": "unofficial"}  # Y4M with more than 8 bits
        try:
            with (
                self._staged() as url,
                av.open(url, "w", self._format.container, container_options=options) as container,
            ):
                return self._encode(container, frames, rate)
        except (av.FFmpegError, OSError) as error:
            name = self._path or "Standard output"
            raise StreamfilterError(f"{name} cannot be written: {error.strerror}.") from None

    def _check(self, path: Path) -> None:
        if not path.parent.is_dir():
            raise StreamfilterError(f"The folder {path.parent} does not exist.")
        if path.is_dir():
            raise StreamfilterError(f"{path} is a folder.")
        if os.path.lexists(path) and not self._overwrite:
            raise StreamfilterError(f"{path} exists. Pass --overwrite to replace it.")

    @contextmanager
    def _staged(self) -> Iterator[str]:
        if self._path is None or self._path.is_fifo():
            yield f"file:{self._path}" if self._path else "pipe:1"
            return
        partial = self._path.with_name(f".{self._path.name[:50]}.{secrets.token_hex(4)}.part")
        partial.touch(exist_ok=False)
        try:
            yield f"file:{partial}"
        except BaseException:
            partial.unlink(missing_ok=True)
            raise
        try:
            self._check(self._path)  # again: it may have appeared meanwhile
        except StreamfilterError as error:
            raise StreamfilterError(f"{error} The result is in {partial}.") from None
        partial.replace(self._path)

    def _encode(self, container: OutputContainer, frames: Iterable[Frame], rate: Fraction) -> int:
        format = self._format
        # Y4M has one fixed rate, which it takes from the time base.
        time_base = 1 / rate if format.container == "yuv4mpegpipe" else Fraction(1, CLOCK)
        stream: av.VideoStream | None = None
        first, last_pts, count = None, -1, 0
        for count, frame in enumerate(frames, 1):  # noqa: B007
            first = first or frame
            frame = resized(frame, first.width, first.height)
            picture = (with_even_sides(frame) if format.pixels else frame).to_av(
                format.pixels or first.format,
                full_range=first.full_range if format.full_range is None else format.full_range,
                matrix=first.matrix,
            )
            if stream is None:
                stream = cast(
                    av.VideoStream, container.add_stream(format.codec, rate, options=dict(format.options))
                )
                configure(stream.codec_context, picture, first.pixel_aspect)
                stream.time_base = stream.codec_context.time_base = time_base
            last_pts = max(round((frame.time - first.time) / time_base), last_pts + 1)
            picture.pts, picture.time_base = last_pts, time_base
            container.mux(stream.encode(picture))
        if stream is None:
            raise StreamfilterError("The source ended before its first frame.")
        container.mux(stream.encode(None))
        return count
