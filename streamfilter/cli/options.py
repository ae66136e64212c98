"""Options that several commands take."""

from typing import Annotated

import typer

from streamfilter.recipe import Recipe, load_pipeline, parse_stages

SOURCE_HELP = "A URL, a file, a device (/dev/video0 or 0), - for standard input, or demo."

PipelineOption = Annotated[
    str | None, typer.Option("--pipeline", "-p", metavar="NAME|FILE", help="A preset or a YAML file.")
]
StageOption = Annotated[
    list[str] | None,
    typer.Option(
        "--stage", "-s", metavar="NAME:KEY=VALUE,...", help="Add a stage, after those of --pipeline."
    ),
]


def chosen_recipe(pipeline: str | None, stages: list[str] | None) -> Recipe:
    """With neither, the preset `default`."""
    base = () if stages and pipeline is None else load_pipeline(pipeline or "default").recipe
    return parse_stages([*(entry.to_mapping(defaults=False) for entry in base), *(stages or ())])
