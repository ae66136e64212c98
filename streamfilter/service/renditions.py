"""A worker's encoders: one per rendition, and only while it has viewers."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

from streamfilter.frame import Frame
from streamfilter.media.encode import H264Encoder, jpeg
from streamfilter.media.views import View, no_signal, render
from streamfilter.service.messages import Packet, Rendition

_USUAL_SIZE = (640, 360)


class Renditions:
    def __init__(self, sizes: dict[View, tuple[int, int]]) -> None:
        self._sizes = dict(sizes)
        self._lock = threading.Lock()
        self._wanted: frozenset[Rendition] = frozenset()
        self._keyframes_due: set[Rendition] = set()
        self._encoders: dict[Rendition, H264Encoder] = {}
        self._last_time = 0.0

    def want(self, renditions: frozenset[Rendition]) -> None:
        self._wanted = renditions

    def want_keyframe(self, rendition: Rendition) -> None:
        with self._lock:
            self._keyframes_due.add(rendition)

    def encode(self, original: Frame, result: Frame) -> Iterator[Packet]:
        self._sizes |= {
            "original": (original.width, original.height),
            "result": (result.width, result.height),
        }
        return self._encode(lambda view: render(view, original, result), original.time)

    def encode_no_signal(self, time: float) -> Iterator[Packet]:
        """In the size that each view last had, so that players need not adjust."""
        return self._encode(lambda view: no_signal(*self._sizes.get(view, _USUAL_SIZE)), time)

    def _encode(self, draw: Callable[[View], Frame], time: float) -> Iterator[Packet]:
        with self._lock:
            wanted, due, self._keyframes_due = self._wanted, self._keyframes_due, set()
        self._last_time = time = max(time, self._last_time + 0.001)
        self._encoders = {r: self._encoders.get(r) or H264Encoder() for r in wanted if r.codec == "h264"}
        pictures = {view: replace(draw(view), time=time) for view in {r.view for r in wanted}}
        for rendition in wanted:
            picture = pictures[rendition.view]
            self._sizes[rendition.view] = width, height = picture.width, picture.height
            if encoder := self._encoders.get(rendition):
                data, keyframe = encoder(picture, rendition in due)
                width, height = width + width % 2, height + height % 2
            else:
                data, keyframe = jpeg(picture), True
            yield Packet(rendition, data, time, keyframe, width, height)
