"""Runs the streams and the HTTP server until a signal ends them."""

import asyncio
import ipaddress
import logging
import os
import socket
from collections.abc import Callable

import uvicorn

from streamfilter.api.app import create_app
from streamfilter.errors import StreamfilterError
from streamfilter.service.config import Config
from streamfilter.service.streams import Streams

log = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    def __init__(self, settings: Config) -> None:
        self._settings, self._streams = settings, Streams()
        app = create_app(self._streams)
        super().__init__(uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=1))

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        for name, settings in self._settings.streams.items():
            self._streams.put(name, settings)
        await super().startup(sockets)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        await self._streams.close()  # first, because live responses end only with their stream
        await super().shutdown(sockets)
        await self._streams.close()  # any that a last request made


def serve(config: Config, announce: Callable[[str], None]) -> None:
    """`announce` gets the address to open, once it takes connections."""
    with _listen(config.server.host, config.server.port) as listener:
        host, port = listener.getsockname()[:2]
        address = ipaddress.ip_address(host)
        if not address.is_loopback:
            log.warning(
                "Anyone who can reach port %d can watch, and can make this server open files and URLs.", port
            )
        shown = "localhost" if address.is_unspecified else f"[{host}]" if address.version == 6 else host
        announce(f"http://{shown}:{port}/")
        asyncio.run(_Server(config).serve([listener]))


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "Unknown host"
        raise StreamfilterError(
            f"Cannot listen on {host}:{port}: {cause}. Choose another --host or --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener
