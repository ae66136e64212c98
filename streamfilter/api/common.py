"""What routes share: their arguments, and the form of an error."""

import json
from typing import Annotated, Any

from fastapi import Depends, FastAPI, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel

from streamfilter.errors import Problem, SettingsError, StreamfilterError, UnknownName
from streamfilter.service.stream import NoPicture
from streamfilter.service.streams import Streams

_LARGEST_BODY = 1_000_000


class Error(BaseModel):
    detail: str
    problems: list[Problem] = []


def errors(*codes: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    meanings = {404: "Unknown name", 422: "Invalid", 503: "No picture yet"}
    return {code: {"model": Error, "description": meanings[code]} for code in codes}


def takes(schema: dict[str, Any]) -> dict[str, Any]:
    """For the `openapi_extra` of a route with a Body."""
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


async def _streams(request: Request) -> Streams:
    streams: Streams = request.app.state.streams
    return streams


async def _body(request: Request) -> dict[str, Any]:
    """JSON whatever the Content-Type says, since `curl -d` says otherwise."""
    data = bytearray()
    async for chunk in request.stream():
        data += chunk
        if len(data) > _LARGEST_BODY:
            raise HTTPException(413, "A request can hold at most 1 MB.", {"Connection": "close"})
    try:
        body = json.loads(data)
        json.dumps(body, ensure_ascii=False).encode()  # half a surrogate pair could not be sent back
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise SettingsError(Problem("body", 'must be a JSON object, as in {"gain": 2}.'))
    return body


AllStreams = Annotated[Streams, Depends(_streams)]
Body = Annotated[dict[str, Any], Depends(_body)]


def handle_errors(app: FastAPI) -> None:
    @app.exception_handler(StreamfilterError)
    async def ours(_: Request, error: StreamfilterError) -> JSONResponse:
        body = Error(detail=str(error), problems=list(getattr(error, "problems", ()))).model_dump()
        if isinstance(error, NoPicture):
            return JSONResponse(body, 503, {"Retry-After": "1"})
        return JSONResponse(body, 404 if isinstance(error, UnknownName) else 422)

    @app.exception_handler(RequestValidationError)
    async def of_query(request: Request, error: RequestValidationError) -> JSONResponse:
        problems = (
            Problem(str(detail["loc"][-1]), detail["msg"].replace("Input should", "must") + ".")
            for detail in error.errors()
        )
        return await ours(request, SettingsError(*problems))
