"""A stand-in for Databento's live gateway, on loopback, for one session."""

import socket
import struct
import threading
from hashlib import sha256

from tests.feed.helpers import dbn_file

KEY = "db-synthetic0key0for0these0tests"
_CHALLENGE = "pitwatch-challenge"
_PATIENCE_SECONDS = 120


class Gateway:
    """Sends `messages`, waits until `may_close` is set, and hangs up."""

    def __init__(self, messages, *, reset=False):
        self.login, self.subscriptions = {}, []
        self.may_close = threading.Event()
        self.may_close.set()
        self._messages, self._reset = messages, reset
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(_PATIENCE_SECONDS)
        self.address = self._listener.getsockname()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.may_close.set()
        self._thread.join(_PATIENCE_SECONDS)
        self._listener.close()

    def _serve(self):
        client, _ = self._listener.accept()
        with client, client.makefile("r") as lines:
            requests = (dict(f.split("=", 1) for f in line.strip().split("|")) for line in lines)
            client.sendall(f"lsg_version=0.0.0\ncram={_CHALLENGE}\n".encode())
            self.login = next(requests)
            digest = sha256(f"{_CHALLENGE}|{KEY}".encode()).hexdigest()
            if self.login["auth"] != f"{digest}-{KEY[-5:]}":
                client.sendall(b"success=0|error=Authentication failed.\n")
                return
            client.sendall(b"success=1|session_id=1\n")
            for request in requests:
                if "start_session" in request:
                    break
                self.subscriptions.append(request)
            client.sendall(dbn_file(None, self._messages, {}))
            self.may_close.wait(_PATIENCE_SECONDS)
            if self._reset:
                client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
