"""Puts the routes together."""

from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from streamfilter import __version__
from streamfilter.api import catalog, common, pictures, streams
from streamfilter.service.streams import Streams

_WEB = Path(__file__).parent.parent / "web"


def create_app(all_streams: Streams) -> FastAPI:
    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(title="streamfilter", version=__version__, docs_url=None, redoc_url=None)
    app.state.streams = all_streams
    common.handle_errors(app)
    for module in (catalog, streams, pictures):
        app.include_router(module.router)
    app.mount("/web", StaticFiles(directory=_WEB))

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(_WEB / "index.html", headers={"Content-Security-Policy": "default-src 'self'"})

    @app.get("/healthz", tags=["health"])
    @app.get("/readyz", tags=["health"])
    async def health() -> dict[str, str]:
        """The server takes requests. A stream's own state is in its status."""
        return {"status": "ok"}

    return app
