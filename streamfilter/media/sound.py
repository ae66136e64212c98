"""Carries a source's sound into a file, in step with the picture."""

from fractions import Fraction
from typing import cast

import av
from av.container import OutputContainer

from streamfilter.media.opened import Packet

# What players take in each container as it is, and what anything else becomes.
_KEPT = {
    "mp4": ("aac", "mp3", "ac3", "eac3", "opus", "alac", "flac"),
    "mov": ("aac", "mp3", "ac3", "alac", "pcm_s16le", "pcm_s24le"),
    "mpegts": ("aac", "mp3", "mp2", "ac3", "eac3"),
    "webm": ("opus", "vorbis"),
    "matroska": (
        "aac",
        "mp3",
        "mp2",
        "ac3",
        "eac3",
        "opus",
        "vorbis",
        "flac",
        "alac",
        "pcm_s16le",
        "pcm_s24le",
    ),
}
_EARLIEST = -0.1  # in seconds before the first picture: an encoder's lead-in


class Track:
    def __init__(self, container: OutputContainer, source: av.AudioStream) -> None:
        self._container, self._last = container, -float("inf")
        name = container.format.name
        self._copied = source.codec_context.codec.canonical_name in _KEPT[name]
        if self._copied:
            self._stream = container.add_stream_from_template(source)
        else:
            layout = "mono" if source.channels == 1 else "stereo"
            added = container.add_stream("libopus" if name == "webm" else "aac", 48_000, layout=layout)
            self._stream = added
            self._resampler = av.AudioResampler(self._stream.format, layout, 48_000)
            self._next = 0

    def write(self, time: float, packet: Packet) -> None:
        """`time` counts from the first picture."""
        if time <= self._last or time < (_EARLIEST if self._copied else 0):
            return
        self._last = time
        if self._copied:
            packet.pts = packet.dts = round(time / packet.time_base)
            packet.stream = self._stream
            self._container.mux(packet)
            return
        try:
            sounds = cast(list[av.AudioFrame], packet.decode())
        except av.FFmpegError:
            return
        if time * 48_000 - self._next > 2400:  # a gap, and not just jitter
            self._next = round(time * 48_000)
        for sound in sounds:
            sound.pts = None
            for resampled in self._resampler.resample(sound):
                resampled.pts, resampled.time_base = self._next, Fraction(1, 48_000)
                self._next += resampled.samples
                self._container.mux(self._stream.encode(resampled))

    def finish(self) -> None:
        if not self._copied:
            self._container.mux(self._stream.encode(None))
