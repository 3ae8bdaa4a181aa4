"""Serve the page from this process, with no request to any other machine."""

from __future__ import annotations

import ipaddress
import logging
import os
import socket
import threading
import warnings
import webbrowser
from contextlib import suppress
from typing import Any

from meanfield import InputError
from meanfield.errors import quoted, whole_number
from validation.explorer.settings import SolvedSettings

_USUAL_PORT = 8765
_log = logging.getLogger("epinash")
_served: list[SolvedSettings] = []


def listening(host: str, port: int | None) -> socket.socket:
    """A socket at that address. With no port given, the usual one, or any if that is taken."""
    wanted = _USUAL_PORT if port is None else whole_number("The port", port, 0, 65535)
    if not host.strip():
        raise InputError("The host is empty. Leave --host out to serve this machine alone.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, wanted), family=family)
    except (OSError, TypeError) as error:
        if port is None:
            return listening(host, 0)
        reason = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise InputError(
            f"Cannot listen on {quoted(host)}, port {wanted}: {reason}. "
            "Choose another --host or --port."
        ) from None


def serve(solved: SolvedSettings, listener: socket.socket, browse: bool) -> None:
    """Answer on `listener` until the user interrupts."""
    import uvicorn

    _served[:] = [solved]
    config = uvicorn.Config(_application(), log_level="error", timeout_graceful_shutdown=1)
    host, port = listener.getsockname()[:2]
    address = ipaddress.ip_address(host)
    if not address.is_loopback:
        _log.warning("The page has no password: anyone who can reach this machine can use it.")
    name = "localhost" if address.is_unspecified else f"[{host}]" if ":" in host else host
    url = f"http://{name}:{port}/"
    print(f"Exploring {solved.game.name} at {url} (Ctrl+C stops it)", flush=True)
    if browse:
        # A browser that runs in the terminal returns only when it is closed.
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
    with suppress(KeyboardInterrupt), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Cookies with samesite")  # about embedding, over HTTPS
        uvicorn.Server(config).run([listener])


def served() -> SolvedSettings:
    return _served[0]


def _application() -> Any:
    import solara.settings
    from solara.server import settings
    from starlette.routing import Mount
    from starlette.staticfiles import StaticFiles

    settings.telemetry.mixpanel_enable = False
    settings.main.mode = "production"
    solara.settings.assets.proxy = True  # which Solara turns off in an editor's terminal
    settings.theme.show_banner, settings.theme.loader = False, "plain"
    settings.theme.title = "epinash"
    settings.kernel.cull_timeout = "5m"
    os.environ["SOLARA_APP"] = "validation.explorer.app"
    from solara.server.starlette import app

    # Solara would download any script that is not on disk. Those that we use are installed.
    scripts = settings.assets.proxy_cache_dir
    if not any(scripts.glob("@widgetti/*")):
        raise InputError(
            "The page's scripts are missing. They come with the extra 'explore': "
            'in the epinash folder, run: pip install ".[explore]"'
        )
    app.router.routes.insert(0, Mount("/_solara/cdn", StaticFiles(directory=scripts)))
    return app
