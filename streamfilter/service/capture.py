"""Keeps a source open for a worker: paces and loops what is not live, and reconnects what is."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace

from streamfilter.errors import SourceError
from streamfilter.frame import Frame
from streamfilter.media.address import Address
from streamfilter.media.faults import LoginRefused, subject
from streamfilter.media.source import open_source
from streamfilter.service.messages import State

log = logging.getLogger(__name__)

# In seconds: the first wait and the longest. Cameras lock an account that is tried too often.
_RETRY, _RETRY_LOGIN = (0.25, 3.0), (8.0, 300.0)
# How far a source's clock may stray from ours before it is set again.
_MOST_DRIFT = 0.5


class Capture:
    """Calls `deliver` with every frame, its time moved to this machine's monotonic clock."""

    def __init__(self, address: Address, deliver: Callable[[Frame], None]) -> None:
        self._address, self._deliver = address, deliver
        self._paced = address.kind in ("file", "demo", "stdin")
        self._last_time = 0.0
        self._failures = 0
        self.condition: tuple[State, str | None] = ("connecting", None)
        self.frames = 0

    def run(self) -> None:
        while True:
            try:
                self._play()
                if self._address.kind != "file":
                    raise SourceError(f"{subject(self._address)} ended.")
            except SourceError as error:
                if self._address.kind == "stdin":
                    self._enter("idle" if self.frames else "failed", str(error))
                    return
                first, longest = _RETRY_LOGIN if isinstance(error, LoginRefused) else _RETRY
                self._enter("reconnecting", str(error))
                time.sleep(min(first * 2 ** min(self._failures, 10), longest))
                self._failures += 1

    def _play(self) -> None:
        with open_source(self._address) as source:
            interval = float(1 / source.rate)
            offset = None
            for frame in source.frames:
                now = time.monotonic()
                lead = 0.0 if offset is None else frame.time + offset - now
                if offset is None or lead < -_MOST_DRIFT or lead > _MOST_DRIFT + self._paced * interval:
                    offset = max(now, self._last_time + self._paced * interval) - frame.time
                self._last_time = max(frame.time + offset, self._last_time + 0.001)
                if self._paced:
                    time.sleep(max(self._last_time - now, 0))
                self.frames += 1
                self._failures = 0
                self._enter("live", None)
                self._deliver(replace(frame, time=self._last_time))

    def _enter(self, state: State, error: str | None) -> None:
        """Logs changes only, so that a camera that is off all night takes one line."""
        if (state, error) != self.condition:
            self.condition = (state, error)
            if error is None:
                log.info("Receiving %s", self._address)
            else:
                log.warning("%s%s", error, " Trying again." if state == "reconnecting" else "")
