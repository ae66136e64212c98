"""Routes that read and change streams.

None of them awaits between reading a stream's settings and applying new ones, so no change is lost.
"""

from typing import Any

from fastapi import APIRouter, Response
from pydantic import BaseModel

from streamfilter import recipe
from streamfilter.api.common import AllStreams, Body, errors, takes
from streamfilter.service.messages import Status
from streamfilter.service.settings import StreamEntry, StreamSettings
from streamfilter.service.stream import Stream

router = APIRouter(prefix="/api/v1/streams", tags=["streams"], responses=errors(404, 422))

_ENTRY = StreamEntry.model_json_schema()


class StreamInfo(BaseModel):
    name: str
    source: str | dict[str, Any]
    pipeline: str | list[dict[str, Any]]
    status: Status


def _info(stream: Stream) -> StreamInfo:
    return StreamInfo(name=stream.name, status=stream.status, **stream.settings.to_mapping())


def _entry(body: dict[str, Any]) -> dict[str, Any]:
    """A stream that was read back can be sent again as it is."""
    return {key: value for key, value in body.items() if key not in ("name", "status")}


@router.get("")
async def list_streams(streams: AllStreams) -> list[StreamInfo]:
    return [_info(stream) for stream in streams]


@router.get("/{name}")
async def get_stream(name: str, streams: AllStreams) -> StreamInfo:
    return _info(streams[name])


@router.put("/{name}", openapi_extra=takes(_ENTRY), responses={201: {"model": StreamInfo}})
async def put_stream(name: str, body: Body, streams: AllStreams, response: Response) -> StreamInfo:
    """Create a stream, or replace its settings."""
    current = streams[name].settings if name in streams else None
    response.status_code = 200 if current else 201
    return _info(streams.put(name, StreamSettings.parse(_entry(body), current)))


@router.patch("/{name}", openapi_extra=takes({**_ENTRY, "required": []}))
async def patch_stream(name: str, body: Body, streams: AllStreams) -> StreamInfo:
    """Replace the source or the pipeline. A new pipeline keeps the camera connected."""
    current = streams[name].settings
    return _info(streams.put(name, StreamSettings.parse(current.to_mapping() | _entry(body), current)))


@router.delete("/{name}", status_code=204)
async def delete_stream(name: str, streams: AllStreams) -> None:
    await streams.remove(name)


@router.get("/{name}/stages/{id}")
async def get_stage(name: str, id: str, streams: AllStreams) -> dict[str, Any]:
    """Every parameter of one stage. Null means automatic."""
    return recipe.find(streams[name].settings.recipe, id).to_mapping()


@router.patch("/{name}/stages/{id}", openapi_extra=takes({"type": "object", "examples": [{"gain": 2}]}))
async def patch_stage(name: str, id: str, body: Body, streams: AllStreams) -> dict[str, Any]:
    """Change some parameters, or `enabled`: all or nothing, between two frames."""
    current = streams[name].settings
    changed = recipe.with_changes(current.recipe, id, body)
    streams.put(name, current.with_recipe(changed))
    return recipe.find(changed, id).to_mapping()
