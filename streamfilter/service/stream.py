"""A stream as the server sees it: its settings, its viewers, and a worker that is kept running."""

import asyncio
import itertools
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from streamfilter.errors import StreamfilterError
from streamfilter.media.views import View
from streamfilter.service import messages
from streamfilter.service.messages import Rendition, Status
from streamfilter.service.process import WorkerProcess, start_worker
from streamfilter.service.settings import StreamSettings
from streamfilter.service.viewer import Viewer

log = logging.getLogger(__name__)

_SNAPSHOT_TIMEOUT = 10.0
_RESTART = (0.25, 5.0)  # the first wait and the longest, in seconds
# A worker reports four times a second. Its start, on a busy machine, may take much longer.
_HUNG_AFTER, _START_TIMEOUT = 5.0, 60.0


class NoPicture(StreamfilterError):
    """The stream is not live."""


class Stream:
    """Lives on the event loop. Viewers belong to it and not to the worker, so they outlast one."""

    def __init__(self, name: str, settings: StreamSettings) -> None:
        self.name, self.settings, self.status = name, settings, Status()
        self._worker: WorkerProcess | None = None
        self._viewers: dict[Rendition, set[Viewer]] = {}
        self._snapshots: dict[int, asyncio.Future[bytes | None]] = {}
        self._snapshot_ids = itertools.count()
        self._sizes: dict[View, tuple[int, int]] = {}
        self._closed = False
        self._supervisor = asyncio.create_task(self._supervise(None))

    def apply(self, settings: StreamSettings) -> None:
        """Only a new source needs a new worker."""
        old, self.settings = self.settings, settings
        if settings.address != old.address:
            self._supervisor.cancel()
            self._worker, self.status = None, Status()
            self._supervisor = asyncio.create_task(self._supervise(self._supervisor))
        elif settings.recipe != old.recipe:
            self._configure()

    async def close(self) -> None:
        self._closed = True
        for viewer in itertools.chain(*self._viewers.values()):
            viewer.close()
        self._supervisor.cancel()
        await asyncio.wait([self._supervisor])

    @contextmanager
    def watch(self, rendition: Rendition) -> Iterator[Viewer]:
        viewer = Viewer()
        if self._closed:
            viewer.close()
        self._viewers.setdefault(rendition, set()).add(viewer)
        self._send(messages.Encode(frozenset(self._viewers)))
        self._send(messages.SendKeyframe(rendition))
        try:
            yield viewer
        finally:
            self._viewers[rendition].remove(viewer)
            if not self._viewers[rendition]:
                del self._viewers[rendition]
                self._send(messages.Encode(frozenset(self._viewers)))

    async def snapshot(self, view: View, format: messages.ImageFormat) -> bytes:
        if self.status.state == "live":
            id = next(self._snapshot_ids)
            reply = self._snapshots[id] = asyncio.Future[bytes | None]()
            self._send(messages.TakeSnapshot(id, view, format))
            try:
                await asyncio.wait([reply], timeout=_SNAPSHOT_TIMEOUT)
            finally:
                self._snapshots.pop(id, None)
            if reply.done() and (data := reply.result()):
                return data
        starting = "Its kernels are compiling." if self.status.compiling else "It is starting."
        raise NoPicture(f"{self.name} has no picture. {self.status.error or starting}")

    def _send(self, command: messages.Command) -> None:
        """With no worker there is nothing to do: the next one is told all that matters."""
        if self._worker:
            self._worker.send(command)

    def _configure(self) -> None:
        self._send(messages.Configure([entry.to_mapping() for entry in self.settings.recipe]))

    async def _supervise(self, predecessor: asyncio.Task[None] | None) -> None:
        if predecessor:
            await asyncio.wait([predecessor])  # a device takes only one reader
        delay, longest = _RESTART
        while True:
            started = time.monotonic()
            try:
                await self._run_worker()
            except EOFError:
                cause = "The worker stopped unexpectedly."
            except TimeoutError:
                cause = "The worker hung."
            except OSError as error:
                cause = f"The worker cannot be started: {error.strerror}."
            delay = _RESTART[0] if time.monotonic() - started > 10 else min(2 * delay, longest)
            self.status = replace(self.status, state="reconnecting", error=cause, fps=0.0)
            log.error("%s: %s Starting another in %g s.", self.name, cause, delay)
            await asyncio.sleep(delay)

    async def _run_worker(self) -> None:
        async with start_worker(messages.Open(self.settings.address, self._sizes)) as self._worker:
            try:
                self._configure()
                self._send(messages.Encode(frozenset(self._viewers)))
                async with asyncio.timeout(_START_TIMEOUT) as patience:
                    while True:
                        self._dispatch(await self._worker.receive())
                        patience.reschedule(asyncio.get_running_loop().time() + _HUNG_AFTER)
            finally:
                self._worker = None
                while self._snapshots:
                    self._snapshots.popitem()[1].set_result(None)

    def _dispatch(self, report: messages.Report) -> None:
        match report:
            case messages.Packet():
                self._sizes[report.rendition.view] = (report.width, report.height)
                for viewer in self._viewers.get(report.rendition, ()):
                    viewer.offer(report)
            case messages.Status():
                self.status = report
            case messages.Snapshot():
                if reply := self._snapshots.pop(report.id, None):
                    reply.set_result(report.data)
            case messages.Log():
                log.log(report.level, "%s: %s", self.name, report.text)
