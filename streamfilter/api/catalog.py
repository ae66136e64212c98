"""Routes that list what there is."""

import inspect
from typing import Any

from fastapi import APIRouter
from pydantic import BaseModel, Field

from streamfilter.recipe import load_preset, preset_names
from streamfilter.stages.registry import stage_types

router = APIRouter(prefix="/api/v1", tags=["catalog"])


class StageInfo(BaseModel):
    name: str
    description: str
    parameters: dict[str, Any] = Field(
        serialization_alias="schema", description="JSON Schema of the parameters."
    )


class PipelineInfo(BaseModel):
    name: str
    description: str
    stages: list[dict[str, Any]]


@router.get("/stages")
def list_stages() -> list[StageInfo]:
    return [
        StageInfo(
            name=name, description=inspect.getdoc(stage) or "", parameters=stage.Params.model_json_schema()
        )
        for name, stage in stage_types().items()
    ]


@router.get("/pipelines")
def list_pipelines() -> list[PipelineInfo]:
    presets = {name: load_preset(name) for name in preset_names()}
    return [
        PipelineInfo(
            name=name,
            description=preset.description,
            stages=[entry.to_mapping(defaults=False) for entry in preset.recipe],
        )
        for name, preset in presets.items()
    ]
