"""Servers that speak the wire protocol and follow a script, for tests of the Python library."""

import contextlib
import socketserver
import struct

import msgpack

from cluster import free_port
from wire import SERVER_GREETING, frame

HANG_UP = "hang up"
SILENCE = "silence"
COMMITTED = {"commit": 7}


def error(code, **fields):
    return {"error": code, "message": f"a scripted {code}", **fields}


class Conversation(socketserver.StreamRequestHandler):
    def handle(self):
        with contextlib.suppress(OSError):
            self.wfile.write(SERVER_GREETING)
            self.rfile.read(8)
            while len(header := self.rfile.read(12)) == 12:
                length, request_id = struct.unpack(">QI", header)
                reply = self.server.answer(msgpack.unpackb(self.rfile.read(length - 4)))
                if reply == HANG_UP:
                    return
                if reply != SILENCE:
                    self.wfile.write(reply if isinstance(reply, bytes) else
                                     frame(request_id, msgpack.packb(reply)))


class StandIn(socketserver.ThreadingTCPServer):
    """Answers `status` with its `status`, and all else from its script, whose last line repeats.
    Either may be a function that gives the reply."""

    daemon_threads = True

    def __init__(self, node_id, script):
        super().__init__(("127.0.0.1", free_port()), Conversation)
        self.endpoint = f"127.0.0.1:{self.server_address[1]}"
        self.status = {"cluster": "one", "id": node_id, "leader": 1, "members": []}
        self.script = script
        self.requests = []

    def answer(self, request):
        if request["op"] == "status":
            return self.status() if callable(self.status) else self.status
        self.requests.append(request)
        line = self.script[min(len(self.requests), len(self.script)) - 1]
        return line(request) if callable(line) else line
