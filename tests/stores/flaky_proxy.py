"""Passes requests to a port on loopback, as a bad link would.

POST /_fail names a kind of read, of which the next is refused. POST /_link sets the bytes a second that all
connections share, and the faults: each is a pattern for "VERB path", what happens, and how often.
"""

import json
import re
import socket
import struct
import sys
import threading
import time
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

LOCK, STATE = threading.Lock(), {"fail": None, "seen": []}
WIRE, LINK = threading.Lock(), {"rate": None, "faults": []}
BLOCK = 1 << 15


def crossed(block):
    if rate := LINK["rate"]:
        with WIRE:
            time.sleep(len(block) / rate)
    return block


def fault_of(request):
    for fault in LINK["faults"]:
        if fault[2] and re.search(fault[0], request):
            fault[2] -= 1
            return fault[1]
    return None


def kind(method, path):
    """The verb and the key, less the numbers and ids that differ from run to run."""
    url = urlsplit(path)
    prefix = parse_qs(url.query).get("prefix")
    key = re.sub(r"[0-9a-f-]{16,}|\d+", "*", prefix[0] if prefix else unquote(url.path))
    return f"{'LIST' if prefix else method} {key}"


class Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def relay(self):
        size = int(self.headers.get("Content-Length", 0))
        body = b"".join(crossed(self.rfile.read(min(BLOCK, size - at))) for at in range(0, size, BLOCK))
        if len(body) < size:
            return self.reset()
        with LOCK:
            if self.path == "/_link":
                left = [fault[2] for fault in LINK["faults"]]
                LINK.update(json.loads(body))
                return self.answer(200, [], json.dumps(left).encode())
            fault = fault_of(f"{self.command} {unquote(self.path)}")
            if self.path == "/_fail":
                seen, STATE["seen"], STATE["fail"] = STATE["seen"], [], json.loads(body)
                return self.answer(200, [], json.dumps(seen).encode())
            if self.command in ("GET", "HEAD"):
                STATE["seen"].append(step := kind(self.command, self.path))
                if step == STATE["fail"]:
                    STATE["fail"] = None
                    return self.answer(403, [], b"")  # Clients would retry a 500 by themselves.
        if fault == "refuse":
            return self.answer(400, [], b"")
        if fault == "stall":
            self.rfile.read()  # until the client gives up
        if fault in ("stall", "lose request"):
            return self.reset()
        server = HTTPConnection("127.0.0.1", int(sys.argv[1]))
        server.request(self.command, self.path, body or None, dict(self.headers))
        response = server.getresponse()
        content = response.read()
        server.close()
        if fault != "lose answer":
            sent = len(content) // 2 if fault == "halve answer" else len(content)
            self.answer(response.status, response.getheaders(), content, sent)
        return self.reset() if fault else None

    def reset(self):
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.connection.close()
        self.close_connection = True

    def answer(self, status, headers, body, sent=None):
        self.send_response_only(status)
        kept = {name.lower(): value for name, value in headers}
        for name in ("connection", "transfer-encoding", "keep-alive"):
            kept.pop(name, None)
        for name, value in ({"content-length": str(len(body))} | kept).items():
            self.send_header(name, value)
        self.end_headers()
        body = body[:sent]
        for at in range(0, len(body), BLOCK):
            self.wfile.write(crossed(body[at : at + BLOCK]))

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


if __name__ == "__main__":
    proxy = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=proxy.serve_forever, daemon=True).start()
    print(f"http://127.0.0.1:{proxy.server_port}", flush=True)
    sys.stdin.read()
