"""Work that takes too long for one frame of a live stream."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

Result = TypeVar("Result")


def start(work: Callable[[], Result], wait: bool) -> Future[Result]:
    """Do it now, or else on a thread that does not keep the process alive."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    if wait:
        run()
    else:
        threading.Thread(target=run, name="slow work", daemon=True).start()
    return future
