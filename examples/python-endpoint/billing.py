"""An external service for Perdure, in Python's standard library: one signed control endpoint.

Usage: BILLING_SECRET=whsec_... python3 billing.py [PORT]
"""

import base64
import hashlib
import hmac
import json
import os
import sys
import threading
import time
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import TypedDict

MAX_BODY = 1 << 20
MAX_CLOCK_SKEW = 300  # seconds; an older call may be a replay
STATUS_AFTER = {"suspend": "paused", "resume": "open", "cancel": "void", "terminate": "void"}

KEY = base64.b64decode(os.environ["BILLING_SECRET"].removeprefix("whsec_"))

# A real service keeps these in its database, and changes both in one transaction.
invoices = {"inv-1": "open", "inv-2": "open"}
commands_done: set[str] = set()
lock = threading.Lock()


class Command(TypedDict):
    command_id: str
    type: str
    key: str
    properties: dict[str, str]


def is_signed(headers: Message, body: bytes) -> bool:
    """Checks the signature as the Standard Webhooks specification describes."""
    message_id = headers.get("webhook-id", "")
    timestamp = headers.get("webhook-timestamp", "")
    if not timestamp.isdecimal() or len(timestamp) > 12 or abs(time.time() - int(timestamp)) > MAX_CLOCK_SKEW:
        return False
    digest = hmac.digest(KEY, f"{message_id}.{timestamp}.".encode() + body, hashlib.sha256)
    expected = b"v1," + base64.b64encode(digest)
    offered = headers.get("webhook-signature", "").encode().split()
    return any(hmac.compare_digest(expected, signature) for signature in offered)


def execute(command: Command) -> tuple[int, str]:
    """Returns a status and a message: 2xx is success, 422 a refusal for good, and anything else is tried again."""
    key = command["key"]
    with lock:
        # Delivery is at least once, and command_id is the same on every attempt.
        if command["command_id"] in commands_done:
            return 200, "done already"
        if key not in invoices:
            return 422, f"there is no invoice {key}"
        if command["type"] not in STATUS_AFTER:
            return 422, f"an invoice takes no {command['type']}"
        invoices[key] = STATUS_AFTER[command["type"]]
        commands_done.add(command["command_id"])
        print(f"{key} in {command['properties'].get('region')} is now {invoices[key]}", flush=True)
        return 200, "done"


class Control(BaseHTTPRequestHandler):
    timeout = 30

    def do_POST(self) -> None:
        length = self.headers.get("content-length", "")
        if self.path != "/control":
            return self.reply(404, "the endpoint is /control")
        if not length.isdecimal() or int(length) > MAX_BODY:
            return self.reply(413, f"the body needs a length of at most {MAX_BODY} bytes")
        body = self.rfile.read(int(length))
        if not is_signed(self.headers, body):
            return self.reply(401, "the signature does not match")
        self.reply(*execute(json.loads(body)))

    def reply(self, status: int, message: str) -> None:
        body = message.encode()
        self.send_response(status)
        self.send_header("content-type", "text/plain; charset=utf-8")
        self.send_header("content-length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


class Server(ThreadingHTTPServer):
    request_queue_size = 128  # a worker sends many commands at once


if __name__ == "__main__":
    server = Server(("127.0.0.1", int(sys.argv[1]) if len(sys.argv) > 1 else 9000), Control)
    print(f"ready http://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()
