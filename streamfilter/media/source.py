"""Opens any source as frames."""

import os
import sys
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction

import av
import cv2
from av.container import InputContainer

from streamfilter.errors import SourceError
from streamfilter.frame import Frame
from streamfilter.media import demo
from streamfilter.media.address import Address
from streamfilter.media.faults import explain, subject

_USUAL_RATE = Fraction(25)
_TIMEOUT = 4.0  # FFmpeg gives up after twice this


@dataclass(frozen=True)
class Source:
    frames: Iterator[Frame]
    rate: Fraction
    length: int | None = None
    """In frames, where it is known. It can be an estimate."""


def read(source: str | os.PathLike[str] | int) -> Generator[Frame, None, None]:
    """Every frame of a URL, a file, a device, `-` for standard input, or the endless `demo`."""
    is_path = isinstance(source, os.PathLike)
    return _frames_of(Address("file", str(source)) if is_path else Address.parse(str(source)))


def _frames_of(address: Address) -> Generator[Frame, None, None]:
    with open_source(address) as source:
        yield from source.frames


@contextmanager
def open_source(address: Address) -> Iterator[Source]:
    """Raises SourceError, when opening or while reading."""
    if address.kind == "demo":
        yield Source(demo.frames(), Fraction(demo.RATE))
    elif address.kind == "device" and sys.platform != "linux":
        with _open_with_opencv(address) as source:
            yield source
    else:
        with _open_container(address) as container:
            if not container.streams.video:
                raise SourceError(f"{subject(address)} has no video.")
            stream = container.streams.video[0]
            rates = (stream.average_rate, stream.guessed_rate)
            rate = next((Fraction(str(rate)) for rate in rates if rate and 0 < rate <= 1000), _USUAL_RATE)
            length = stream.frames or round((container.duration or 0) / av.time_base * rate)
            yield Source(_decode(container, stream, rate, address), rate, length or None)


def _open_container(address: Address) -> InputContainer:
    target, format, options, timeout = f"file:{address.location}", None, {}, None
    if address.kind == "stdin":
        target = "pipe:0"
    elif address.kind == "device":
        target = f"/dev/video{address.location}" if address.location.isdecimal() else address.location
        format, timeout = "v4l2", _TIMEOUT
    elif address.kind == "network":
        target, timeout = address.reveal(), _TIMEOUT
        if address.scheme.startswith("rtsp"):
            # The session describes its streams, so probing them would only delay the first frame.
            options = {"rtsp_transport": "tcp", "probesize": "32", "analyzeduration": "0"}
    try:
        return av.open(
            target, "r", format, container_options=options, timeout=timeout, metadata_errors="ignore"
        )
    except (av.FFmpegError, OSError) as error:
        fault = explain(error, address)
    raise fault  # outside the handler, so that FFmpeg's error is not even its context


def _decode(
    container: InputContainer, stream: av.VideoStream, rate: Fraction, address: Address
) -> Iterator[Frame]:
    # Frame threads would each delay a live picture by one frame.
    stream.thread_type = "AUTO" if address.kind == "file" else "SLICE"
    aspect = Fraction(str(stream.sample_aspect_ratio or 1))
    last: float | None = None
    fault = None
    try:
        for packet in container.demux(stream):
            try:
                pictures = packet.decode()
            except av.FFmpegError:
                continue  # a corrupt packet costs only its own frames
            for picture in pictures:
                expected = 0.0 if last is None else last + 1 / rate
                last = expected if picture.time is None else picture.time
                yield replace(Frame.from_av(picture), time=last, pixel_aspect=aspect)
    except (av.FFmpegError, OSError) as error:
        fault = explain(error, address)
    if fault or last is None:
        raise fault or SourceError(f"{subject(address)} holds no video that can be read.")


@contextmanager
def _open_with_opencv(address: Address) -> Iterator[Source]:
    """Local cameras on macOS and Windows."""
    capture = cv2.VideoCapture(int(address.location)) if address.location.isdecimal() else cv2.VideoCapture()

    def frames() -> Iterator[Frame]:
        started = cv2.getTickCount()
        while (result := capture.read())[0]:
            time = (cv2.getTickCount() - started) / cv2.getTickFrequency()
            yield replace(Frame.from_ndarray(result[1], "bgr24"), time=time)
        raise SourceError(f"{subject(address)} stopped sending pictures.")

    try:
        if not capture.isOpened():
            raise SourceError(f"{subject(address)} does not exist, or this program may not use it.")
        yield Source(frames(), Fraction(round(max(capture.get(cv2.CAP_PROP_FPS), 0))) or _USUAL_RATE)
    finally:
        capture.release()
