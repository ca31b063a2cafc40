"""HTTP on 127.0.0.1, for those who know the token."""

import json
import re
import secrets
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Thread
from typing import Any

import uvicorn
from pydantic import TypeAdapter, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from hsijax.errors import HsijaxError, InputError
from hsijax.labelling.answers import Answers
from hsijax.labelling.folder import UnsavedError
from hsijax.labelling.messages import EDITS, Look, Message, Picture, Pixel, Waiting
from hsijax.manifests import Json

MOST_BYTES = 2**20  # of a message
_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
# With any port, as a tunnel may have another. A name that only resolves to this machine is foreign.
_LOCAL = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_REPORT = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_Call = Callable[..., Json | bytes]


def listening(port: int) -> socket.socket:
    try:
        own = socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        raise InputError(
            f"Port {port} cannot be used: {getattr(error, 'strerror', error)}. Choose another "
            "with `port`, or leave that out."
        ) from None
    own.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # its connections inherit that
    return own


@contextmanager
def serving(answers: Answers, listener: socket.socket) -> Iterator[str]:
    """In a thread of its own. Yields the page's address."""
    token = secrets.token_urlsafe(24)
    config = uvicorn.Config(
        application(answers, token),
        log_config=None,
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,
        timeout_keep_alive=120,
        timeout_graceful_shutdown=2,
    )
    server = uvicorn.Server(config)
    thread = Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/{token}/"
    finally:
        server.should_exit = True
        answers.mapper.close()  # which lets waiting requests go
        thread.join()


def application(answers: Answers, token: str) -> Starlette:
    files = {path.name: path for path in _STATIC.iterdir()} | {"": _STATIC / "index.html"}
    area, pixel, empty = TypeAdapter(Look), TypeAdapter(Pixel), TypeAdapter(Message)
    calls: dict[tuple[str, str], tuple[_Call, TypeAdapter[Any]]] = {
        ("GET", "state"): (answers.state, TypeAdapter(Waiting)),
        ("GET", "scene"): (answers.scene, pixel),
        ("GET", "picture"): (answers.picture, TypeAdapter(Picture)),
        ("GET", "pixel"): (answers.pixel, pixel),
        ("GET", "means"): (answers.means, empty),
        ("POST", "look"): (answers.look, area),
        ("POST", "edit"): (answers.edit, EDITS),
        ("POST", "next"): (answers.next, area),
        ("POST", "finish"): (answers.finish, empty),
    }

    async def respond(request: Request) -> Response:
        given, _, name = request.path_params["path"].partition("/")
        host, report = request.headers.get("host", ""), answers.folder.path / "report.html"
        origin = f"http://{host}"
        if not _LOCAL.fullmatch(host) or request.headers.get("origin", origin) != origin:
            return _refusal(403, "Only this machine's own page may ask.")
        if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
            return _refusal(403, "Open the whole address that `hsijax label` printed.")
        if request.path_params["path"] == token:
            return Response(status_code=307, headers=_HEADERS | {"Location": f"/{token}/"})
        if call := calls.get((request.method, name)):
            return await _answer(request, *call)
        if request.method == "GET" and name in files:
            return Response(files[name].read_bytes(), 200, _HEADERS, _TYPES.get(files[name].suffix))
        if request.method == "GET" and name == report.name and report.is_file():
            headers = _HEADERS | {"Content-Security-Policy": _REPORT}
            return Response(report.read_bytes(), 200, headers, "text/html")
        return _refusal(404, "There is no such page.")

    return Starlette(routes=[Route("/{path:path}", respond, methods=["GET", "POST"])])


async def _answer(request: Request, call: _Call, form: TypeAdapter[Any]) -> Response:
    body = bytearray()
    try:
        async for chunk in request.stream():
            if len(body := body + chunk) > MOST_BYTES:
                return _refusal(413, f"A message may have {MOST_BYTES:,} bytes.")
        if request.method == "GET":
            asked = form.validate_python(dict(request.query_params))
        else:
            asked = form.validate_json(body, strict=True)
        found = await run_in_threadpool(call, asked)
    except ClientDisconnect:
        return _refusal(400, "The message was cut short.")
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"])) or "it"
        return _refusal(400, f"The message is malformed, at {where[:80]}: {fault['msg'][:200]}.")
    except HsijaxError as error:
        return _refusal(503 if isinstance(error, UnsavedError) else 422, str(error))
    if isinstance(found, bytes):
        return Response(found, 200, _HEADERS, "image/png")
    return Response(json.dumps(found), 200, _HEADERS, "application/json")


def _refusal(status: int, text: str) -> Response:
    return PlainTextResponse(text.encode(errors="replace"), status, _HEADERS)
