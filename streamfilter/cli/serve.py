from pathlib import Path
from typing import Annotated

import typer

from streamfilter.cli import options
from streamfilter.cli.options import SOURCE_HELP, PipelineOption, StageOption, chosen_recipe
from streamfilter.errors import Problem, SettingsError
from streamfilter.media.address import Address
from streamfilter.media.container import first_of_sequence
from streamfilter.media.faults import explain
from streamfilter.recipe import preset_names
from streamfilter.service.config import Config, ServerSettings, load_config
from streamfilter.service.settings import StreamSettings


def serve(
    source: Annotated[str | None, typer.Argument(help=f"{SOURCE_HELP} Its stream is named main.")] = None,
    pipeline: PipelineOption = None,
    stage: StageOption = None,
    config: Annotated[Path | None, typer.Option(help="A YAML file with any number of streams.")] = None,
    host: Annotated[
        str | None, typer.Option(help="The address to listen on.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="0 picks a free one.", show_default="8090")
    ] = None,
    transport: options.TransportOption = "tcp",
    size: options.SizeOption = None,
    fps: options.FpsOption = None,
    format: options.FormatOption = None,
) -> None:
    """Filter cameras live, and serve the result."""
    loaded = load_config(config) if config else Config()
    streams = dict(loaded.streams)
    if source is not None or not config:
        address = options.chosen_address("demo" if source is None else source, transport, size, fps, format)
        streams["main"] = _main_stream(address, pipeline, stage)
    elif pipeline or stage:
        raise SettingsError(
            Problem("", "--pipeline and --stage need a SOURCE. Streams in --config have their own.")
        )
    server = ServerSettings(
        host=host or loaded.server.host, port=loaded.server.port if port is None else port
    )

    from streamfilter.api import server as http  # here, so that other commands start without FastAPI

    http.serve(Config(server, streams), lambda url: print(f"Open {url}", flush=True))


def _main_stream(address: Address, pipeline: str | None, stages: list[str] | None) -> StreamSettings:
    # A camera may come later, but a missing file is a typing error.
    if address.kind == "file" and first_of_sequence(address.location) is None:
        try:
            Path(address.location).stat()
        except OSError as error:
            raise explain(error, address) from None
    preset = pipeline or "default"
    named = preset in preset_names() and not stages
    return StreamSettings(address, chosen_recipe(pipeline, stages), preset if named else None)
