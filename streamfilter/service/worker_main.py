"""The program that a worker process runs. Its standard input and output are the line to the server."""

import contextlib
import ctypes
import logging
import os
import pickle
import signal
import struct
import sys
import threading
from pathlib import Path

from streamfilter.errors import StreamfilterError
from streamfilter.service import messages
from streamfilter.service.worker import Worker

LENGTH = struct.Struct("!I")
_SET_PARENT_DEATH_SIGNAL = 1


def pack(message: messages.Command | messages.Report) -> bytes:
    """Pickle is safe here: both ends are this program, on pipes that nobody else holds."""
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return LENGTH.pack(len(body)) + body


class _Line(logging.Handler):
    def __init__(self, source_input: int | None) -> None:
        super().__init__()
        self._commands, self._reports = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        self._sending = threading.Lock()
        # What a library or a plug-in prints must not land in the line.
        os.dup2(2, 1)
        os.dup2(os.open(os.devnull, os.O_RDONLY) if source_input is None else source_input, 0)

    def receive(self) -> messages.Command:
        header = self._commands.read(LENGTH.size)
        if len(header) < LENGTH.size:
            os._exit(0)  # the server is gone, and threads inside FFmpeg cannot be joined
        command: messages.Command = pickle.loads(self._commands.read(*LENGTH.unpack(header)))
        return command

    def send(self, report: messages.Report) -> None:
        try:
            with self._sending:
                self._reports.write(pack(report))
                self._reports.flush()
        except OSError:
            os._exit(0)

    def emit(self, record: logging.LogRecord) -> None:
        self.send(messages.Log(record.levelno, self.format(record)))


def _die(failure: threading.ExceptHookArgs) -> None:
    """A worker without one of its threads is of no use. The server starts another."""
    if isinstance(failure.exc_value, StreamfilterError):
        logging.critical("%s", failure.exc_value)
    else:
        logging.critical("The worker failed.", exc_info=failure.exc_value)
    os._exit(1)


def _serve_the_server() -> None:
    """On Linux: die with the server even when hung, and be the one to go when memory runs out."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        with contextlib.suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("500")


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the server's to handle
    _serve_the_server()
    line = _Line(int(sys.argv[1]) if sys.argv[1:] else None)
    logging.basicConfig(handlers=[line], format="%(message)s", level=logging.INFO)
    threading.excepthook = _die
    first = line.receive()
    assert isinstance(first, messages.Open)
    worker = Worker(first, line.send)
    while True:
        worker.handle(line.receive())


if __name__ == "__main__":
    main()
