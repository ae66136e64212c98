"""Fragmented MP4 over HTTP, a fragment per frame. Each viewer has a muxer; all share the encoder."""

from collections.abc import AsyncGenerator
from fractions import Fraction

import av

from streamfilter.media.encode import CLOCK
from streamfilter.media.views import View
from streamfilter.service.messages import Rendition
from streamfilter.service.stream import Stream

MEDIA_TYPE = "video/mp4"

_OPTIONS = {"movflags": "empty_moov+default_base_moof+frag_every_frame+skip_trailer", "flush_packets": "1"}


class _Sink:
    def __init__(self) -> None:
        self._parts: list[bytes] = []

    def write(self, data: bytes) -> None:
        self._parts.append(data)

    def take(self) -> bytes:
        parts, self._parts = self._parts, []
        return b"".join(parts)


async def chunks(stream: Stream, view: View) -> AsyncGenerator[bytes]:
    """Each keyframe carries its own size, so players follow a change although the header stays."""
    sink = _Sink()
    with (
        stream.watch(Rendition(view, "h264")) as viewer,
        av.open(sink, "w", "mp4", container_options=_OPTIONS) as muxer,
    ):
        first, last_tick = None, -1
        async for packet in viewer:
            if first is None:
                first = packet
                muxer.add_mux_stream(
                    "h264", width=packet.width, height=packet.height, time_base=Fraction(1, CLOCK)
                )
            sample = av.Packet(packet.data)
            sample.stream, sample.time_base = muxer.streams[0], Fraction(1, CLOCK)
            sample.pts = sample.dts = last_tick = max(
                round((packet.time - first.time) * CLOCK), last_tick + 1
            )
            sample.is_keyframe = packet.keyframe
            muxer.mux(sample)
            if data := sink.take():
                yield data
