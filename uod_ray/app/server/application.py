"""The web application: the page, its files, the pictures, and the routes as JSON."""

import json
import sqlite3
from collections.abc import Awaitable, Callable
from pathlib import Path, PurePath
from typing import Any, get_type_hints

from jinja2 import Environment, PackageLoader
from pydantic import BaseModel, Field, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response, StreamingResponse
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from uod_ray.app.exporting import zipped
from uod_ray.app.server.guard import Guard
from uod_ray.app.server.routes import ROUTES
from uod_ray.app.server.state import States
from uod_ray.app.session import Session
from uod_ray.app.work.edits import ImageId
from uod_ray.errors import InputError, RunError
from uod_ray.formats.images.regions import whole

_PACKAGE = Path(__file__).parents[2]
_FOLDERS = ("app/page", "report/scripts", "report/styles")
"""Served under the same paths, so that a module's imports mean the same to a browser and to tsc."""


class _PictureRequest(BaseModel):
    image: ImageId
    side: int = Field(ge=16, le=4096)
    x0: int = Field(0, ge=0)
    y0: int = Field(0, ge=0)
    x1: int = 2**31
    y1: int = 2**31


def make_application(session: Session, token: str) -> ASGIApp:
    states, templates = (
        States(session),
        Environment(loader=PackageLoader("uod_ray.app", "page"), autoescape=True),
    )

    def page(_: Request) -> Response:
        name = PurePath(session.title).name or session.title
        values = {"title": session.title, "name": name, "run": session.folder, "notices": session.notices}
        return HTMLResponse(templates.get_template("index.html").render(token=token, **values))

    def picture(request: Request) -> Response:
        wanted = _PictureRequest.model_validate({**request.query_params, **request.path_params})
        file = session.pictures.file(wanted.image)
        _, _, width, height = whole(file.size)
        box = wanted.x0, wanted.y0, min(wanted.x1, width), min(wanted.y1, height)
        if box[0] >= box[2] or box[1] >= box[3]:
            raise InputError("that part lies outside the image")
        headers = {"Cache-Control": "private, max-age=3600"}
        return Response(
            session.pictures.jpeg(file, box, wanted.side), headers=headers, media_type="image/jpeg"
        )

    def download(_: Request) -> Response:
        folder = session.exports.finished_folder()
        headers = {"Content-Disposition": f'attachment; filename="{folder.name}.zip"'}
        return StreamingResponse(zipped(folder), headers=headers, media_type="application/zip")

    routes: list[BaseRoute] = [
        Route("/api/state", lambda _: _as_json(states.now()), methods=["POST"]),
        *(Route(f"/api/{each.__name__}", _endpoint(session, each), methods=["POST"]) for each in ROUTES),
        Route("/pictures/{image}", picture),
        Route("/export.zip", download),
        *(Mount(f"/{folder}", StaticFiles(directory=_PACKAGE / folder)) for folder in _FOLDERS),
    ]
    failures = dict.fromkeys(
        (ValidationError, InputError, RunError, OSError, sqlite3.OperationalError), _refuse
    )
    return Guard(
        Starlette(routes=[Route("/", page), Mount(f"/{token}", routes=routes)], exception_handlers=failures),
        token,
    )


def _endpoint(
    session: Session, route: Callable[[Session, Any], object]
) -> Callable[[Request], Awaitable[Response]]:
    _, message, _ = get_type_hints(route).values()

    async def endpoint(request: Request) -> Response:
        body = await request.body()
        return await run_in_threadpool(lambda: _as_json(route(session, message.model_validate_json(body))))

    return endpoint


def _as_json(value: object) -> Response:
    return Response(json.dumps(_plain(value), separators=(",", ":")), media_type="application/json")


def _plain(value: object) -> object:
    """With each record as an object. A plain tuple holds none."""
    if isinstance(value, BaseModel):
        return value.model_dump()
    if hasattr(value, "_asdict"):
        return _plain(value._asdict())
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return list(map(_plain, value)) if isinstance(value, list) else value


def _refuse(_: Request, error: Exception) -> Response:
    """The page gives up on a request that is wrong, and tries again if the storage has failed."""
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return JSONResponse({"error": f"{'.'.join(map(str, first['loc']))}: {first['msg']}"}, 400)
    return JSONResponse({"error": str(error)}, 400 if isinstance(error, InputError) else 507)
