"""Refuses requests for a host that is not ours, and adds the headers that confine every page."""

import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from drivers.settings import split_address
from scada.site.sections import WebSection
from scada.web.problems import problem


def content_policy(web: WebSection) -> str:
    camera = urlsplit(web.camera_url or "")
    pictures = f" {camera.scheme}://{camera.netloc.rpartition('@')[2]}" if web.camera_url else ""
    return (
        f"default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:{pictures}; "
        "base-uri 'none'; form-action 'self'; frame-ancestors 'none'; object-src 'none'"
    )


class Confine:
    def __init__(self, app: ASGIApp, web: WebSection) -> None:
        self._app = app
        names = ["localhost", split_address(web.listen)[0], urlsplit(web.base_url()).hostname or "", *web.hosts]
        self._names = {name.lower() for name in names}
        self._headers = {
            "Content-Security-Policy": content_policy(web),
            "X-Content-Type-Options": "nosniff",
            "Referrer-Policy": "same-origin",
            "Cache-Control": "no-store",
        }

    def _is_ours(self, header: str) -> bool:
        try:
            host = split_address(header, 80)[0].lower()
            # Only a name can be pointed at us by another site, so any bare address will do.
            return host in self._names or ipaddress.ip_address(host) is not None
        except ValueError:
            return False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_confined(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    headers.setdefault(name, value)
            await send(message)

        if scope["type"] == "lifespan" or self._is_ours(Headers(scope=scope).get("host", "")):
            await self._app(scope, receive, send_confined)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            refusal = HTTPException(400, "this host name is not ours; add it to web.hosts in the site file")
            await problem(refusal)(scope, receive, send_confined)
