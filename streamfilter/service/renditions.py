"""A worker's encoders: one per rendition, and only while it has viewers."""

import threading
from collections.abc import Iterator

from streamfilter.frame import Frame
from streamfilter.media.encode import H264Encoder, jpeg
from streamfilter.media.views import render
from streamfilter.service.messages import Packet, Rendition


class Renditions:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._wanted: frozenset[Rendition] = frozenset()
        self._keyframes_due: set[Rendition] = set()
        self._encoders: dict[Rendition, H264Encoder] = {}

    def want(self, renditions: frozenset[Rendition]) -> None:
        self._wanted = renditions

    def want_keyframe(self, rendition: Rendition) -> None:
        with self._lock:
            self._keyframes_due.add(rendition)

    def encode(self, original: Frame, result: Frame) -> Iterator[Packet]:
        with self._lock:
            wanted, due, self._keyframes_due = self._wanted, self._keyframes_due, set()
        self._encoders = {r: self._encoders.get(r) or H264Encoder() for r in wanted if r.codec == "h264"}
        pictures = {view: render(view, original, result) for view in {r.view for r in wanted}}
        for rendition in wanted:
            picture = pictures[rendition.view]
            width, height = picture.width, picture.height
            if encoder := self._encoders.get(rendition):
                data, keyframe = encoder(picture, rendition in due)
                width, height = width + width % 2, height + height % 2
            else:
                data, keyframe = jpeg(picture), True
            yield Packet(rendition, data, original.time, keyframe, width, height)
