import itertools
import logging
import signal
import sys
from collections.abc import Iterable, Iterator
from typing import Annotated

import typer
from rich import progress
from rich.console import Console

from streamfilter.cli import options
from streamfilter.cli.options import SOURCE_HELP, PipelineOption, StageOption, chosen_recipe
from streamfilter.errors import SourceError, StreamfilterError
from streamfilter.frame import Frame
from streamfilter.media import demo
from streamfilter.media.source import open_source
from streamfilter.media.writer import Destination
from streamfilter.pipeline import Pipeline

log = logging.getLogger(__name__)


def process(
    source: Annotated[str, typer.Argument(help=SOURCE_HELP)],
    dest: Annotated[
        str,
        typer.Argument(
            help="Lossless: .y4m, .mkv, or - for Y4M on standard output. Or .mp4, .mov, .ts, .webm."
        ),
    ],
    pipeline: PipelineOption = None,
    stage: StageOption = None,
    frames: Annotated[int | None, typer.Option(min=1, help="Stop after this many.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace DEST if it exists.")] = False,
    transport: options.TransportOption = "tcp",
    size: options.SizeOption = None,
    fps: options.FpsOption = None,
    format: options.FormatOption = None,
) -> None:
    """Filter every frame into a file. Ctrl-C ends the recording of a camera, and keeps it."""
    address = options.chosen_address(source, transport, size, fps, format)
    destination = Destination(dest, overwrite)
    if dest == "-" and sys.stdout.isatty():
        raise StreamfilterError(
            "Standard output is a terminal. Pipe the video into a player, or name a file."
        )
    filtered = Pipeline(entry.to_mapping() for entry in chosen_recipe(pipeline, stage))
    frames = frames or (demo.PERIOD if address.kind == "demo" else None)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the partial file is removed
    with open_source(address, destination.takes_sound) as opened:
        pictures: Iterable[Frame] = itertools.islice(opened.frames, frames)
        if address.kind in ("network", "device"):
            pictures = _until_stopped(pictures)
        total = min(filter(None, (frames, opened.length)), default=None)
        destination.write(_with_progress(map(filtered, pictures), total), opened)


def _until_stopped(frames: Iterable[Frame]) -> Iterator[Frame]:
    """What a camera has shown cannot be read again, so a signal or a fault ends the file and keeps it."""
    stops: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: stops.append(received))
    count = 0
    try:
        for count, frame in enumerate(frames, 1):  # noqa: B007
            yield frame
            if stops:
                return
    except SourceError as error:
        if not count:
            raise
        log.warning("%s Keeping the %d frames so far.", error, count)


def _with_progress(frames: Iterable[Frame], total: int | None) -> Iterator[Frame]:
    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), "frames", progress.TimeRemainingColumn())
    hidden = not sys.stderr.isatty()
    with progress.Progress(
        *columns, console=Console(stderr=True), disable=hidden, redirect_stdout=False
    ) as bar:
        yield from bar.track(frames, total)
