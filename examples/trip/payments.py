"""The service payments: it has no port, and pulls its steps. Usage: PERDURE_TOKEN=... python3 payments.py"""

import json
import os
import sqlite3
import sys
import time
from http.client import HTTPException
from typing import TypedDict
from urllib.request import Request, urlopen

URL = os.environ.get("PERDURE_URL", "http://127.0.0.1:7420")
HEADERS = {"Authorization": "Bearer " + os.environ["PERDURE_TOKEN"]}
CARD_LIMIT = 3000


class Step(TypedDict):
    token: str
    ref: str
    operation: str
    idempotency_key: str
    input: dict[str, int]


def post(path: str, body: object) -> bytes:
    with urlopen(Request(f"{URL}/v1/tasks/{path}", json.dumps(body).encode(), HEADERS), timeout=60) as answer:
        return bytes(answer.read())


def execute(db: sqlite3.Connection, step: Step) -> tuple[str, object]:
    """Returns how to answer, complete or fail, and with what."""
    if step.get("operation") not in ("charge", "refund"):
        return "fail", {"code": "unknown", "message": "payments only charges and refunds", "final": True}
    key, amount = step["idempotency_key"], step["input"]["amount"]
    if amount > CARD_LIMIT:
        return "fail", {"code": "declined", "message": f"the card's limit is {CARD_LIMIT}", "final": True}
    with db:  # A step can arrive again, with the same key. The key commits with the effect.
        db.execute("insert or ignore into payments values (?, ?, ?, ?)", (key, step["ref"], step["operation"], amount))
    return "complete", {"id": db.execute("select rowid from payments where key = ?", (key,)).fetchone()[0]}


def main() -> None:
    db = sqlite3.connect("payments.db")
    db.execute("create table if not exists payments (key text primary key, ref text, operation text, amount integer)")
    print("ready", URL, flush=True)
    while True:
        try:
            taken = post("take", {"service": "payments", "max": 1, "wait": "30s", "lock": "5s"})
            steps: list[Step] = json.loads(taken)["items"]
            for step in steps:
                verdict, body = execute(db, step)
                post(f"{step['token']}/{verdict}", body)
        except (OSError, HTTPException) as error:  # What was not answered is offered again when its lock ends.
            print(error, file=sys.stderr)
            time.sleep(0.5)


if __name__ == "__main__":
    main()
