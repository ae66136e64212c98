"""Finds whole JPEG pictures in a stream of bytes, by their own markers.

Small boards get multipart boundaries and lengths wrong in every possible way, so neither is used.
"""

import re

_START = b"\xff\xd8\xff"
_MARKER = re.compile(rb"\xff[^\x00\xff\x01\xd0-\xd7]")  # but for stuffing, fill and restart markers
_START_CODE, _END_CODE = 0xD8, 0xD9
LARGEST = 32 << 20


class JpegSplitter:
    def __init__(self) -> None:
        self._buffer = bytearray()
        self._position = 0  # how far the picture at the buffer's start has been walked; 0 if none has begun

    def feed(self, data: bytes) -> list[bytes]:
        buffer, pictures = self._buffer, []
        buffer += data
        while self._position or self._begin():
            marker = _MARKER.search(buffer, self._position)
            if marker is None:
                self._position = max(self._position, len(buffer) - 1)
                break
            code, after = buffer[marker.end() - 1], marker.end()
            if code in (_START_CODE, _END_CODE):  # a start means that this picture was cut off
                if code == _END_CODE:
                    pictures.append(bytes(buffer[:after]))
                del buffer[: after if code == _END_CODE else marker.start()]
                self._position = 0
            elif after + 2 > len(buffer):
                self._position = marker.start()
                break
            else:  # a segment is skipped whole, since it may hold a thumbnail
                self._position = after + int.from_bytes(buffer[after : after + 2])
        if len(buffer) > LARGEST:
            buffer.clear()
            self._position = 0
        return pictures

    def _begin(self) -> bool:
        start = self._buffer.find(_START)
        del self._buffer[: start if start >= 0 else -2]
        self._position = 2 if start >= 0 else 0
        return start >= 0
