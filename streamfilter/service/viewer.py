"""One viewer's bounded queue of packets."""

import asyncio
from collections import deque
from typing import Self

from streamfilter.service.messages import Packet

# A JPEG stands alone, so a slow viewer can simply skip to the newest. H.264 needs room for a burst.
_MOST_PACKETS = {"mjpeg": 2, "h264": 60}


class Viewer:
    """Starts at a keyframe. When it falls behind it loses its own packets, up to the next keyframe."""

    def __init__(self) -> None:
        self._packets: deque[Packet] = deque()
        self._arrived = asyncio.Event()
        self._needs_keyframe = True
        self._closed = False

    def offer(self, packet: Packet) -> None:
        if len(self._packets) >= _MOST_PACKETS[packet.rendition.codec]:
            self._packets.clear()
            self._needs_keyframe = True
        if packet.keyframe or not self._needs_keyframe:
            self._needs_keyframe = False
            self._packets.append(packet)
            self._arrived.set()

    def close(self) -> None:
        self._closed = True
        self._arrived.set()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Packet:
        while not self._closed:
            if self._packets:
                return self._packets.popleft()
            self._arrived.clear()
            await self._arrived.wait()
        raise StopAsyncIteration
