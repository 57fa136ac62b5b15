"""Starting the HTTP server. Machines are watched meanwhile, even if its address is not to be had."""

import errno
import socket
import threading
import time

from wearline.errors import InputError
from wearline.telemetry.logs import Throttle, log
from wearline.web.server import Server, Site

_RETRY_SECONDS = 2.0


def serve(address: tuple[str, int], site: Site) -> None:
    """Raises InputError if waiting cannot help, as with a port that the user may not open."""
    throttle = Throttle()

    def keep_trying() -> None:
        while not _started(address, site, throttle):
            time.sleep(_RETRY_SECONDS)

    if not _started(address, site, throttle):
        threading.Thread(target=keep_trying, name="http", daemon=True).start()


def _started(address: tuple[str, int], site: Site, throttle: Throttle) -> bool:
    try:
        host, port = Server(address, site).server_address[:2]
    except InputError as error:
        # Another program may let go of the port, and at boot the network may come up later.
        may_pass = getattr(error.__cause__, "errno", 0) in (errno.EADDRINUSE, errno.EADDRNOTAVAIL)
        if not (may_pass or isinstance(error.__cause__, socket.gaierror)):
            raise
        throttle.warning("there is no page and no metrics yet; trying again", cause=str(error))
        return False
    log.info("serving", address=f"http://{host!s}:{port}/")
    return True
