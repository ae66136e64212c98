"""Motion JPEG over HTTP, which an <img> plays."""

from collections.abc import AsyncGenerator

from streamfilter.media.views import View
from streamfilter.service.messages import Rendition
from streamfilter.service.stream import Stream

MEDIA_TYPE = "multipart/x-mixed-replace; boundary=frame"


async def chunks(stream: Stream, view: View) -> AsyncGenerator[bytes]:
    with stream.watch(Rendition(view, "mjpeg")) as viewer:
        yield b"--frame\r\n"
        async for packet in viewer:
            # The next boundary goes out with the picture, since browsers show a part only once they see it.
            headers = b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(packet.data)
            yield b"".join((headers, packet.data, b"\r\n--frame\r\n"))
