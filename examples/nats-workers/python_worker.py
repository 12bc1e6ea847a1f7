"""A worker in Python that needs only a NATS client.

pip install nats-py
python examples/nats-workers/python_worker.py
invoq invoke math.add -d '{"a":5,"b":3}'
"""

import asyncio
import json
import os
import signal
import uuid
from typing import Any

import nats
from nats.aio.msg import Msg

AREA = os.environ.get("INVOQ_AREA", "default")
WORKER_ID = f"python-{uuid.uuid4()}"


def add(params: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(params, dict) and all(isinstance(params.get(key), (int, float)) for key in "ab"):
        return "success", {"sum": params["a"] + params["b"]}
    return "error", {"code": "not_a_number", "message": "a and b must be numbers"}


async def answer(message: Msg) -> None:
    call = json.loads(message.data)
    name, data = add(call["data"][0] if call["data"] else None)
    await message.respond(json.dumps({"type": "response", "id": call["id"], "name": name, "data": data}).encode())


async def main() -> None:
    servers = os.environ.get("INVOQ_NATS", "nats://127.0.0.1:4222").split(",")
    connection = await nats.connect(servers, token=os.environ.get("INVOQ_TOKEN"), max_reconnect_attempts=-1)

    async def emit(name: str, data: dict[str, Any]) -> None:
        event = {"type": "event", "id": None, "name": name, "data": data}
        await connection.publish(f"invoq.{AREA}.workers", json.dumps(event).encode())

    async def keep_announcing() -> None:
        while True:
            await emit("worker.announce", {"id": WORKER_ID, "functions": [{"id": "math.add", "idempotent": True}]})
            await asyncio.sleep(4)

    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    # Subscribe first: the engine may call as soon as it hears the announcement.
    await connection.subscribe(f"invoq.{AREA}.worker.{WORKER_ID}", cb=answer)
    heartbeat = asyncio.create_task(keep_announcing())
    print(f"Serving math.add as {WORKER_ID}", flush=True)

    await stop.wait()
    heartbeat.cancel()
    await emit("worker.leave", {"id": WORKER_ID})
    await connection.drain()


if __name__ == "__main__":
    asyncio.run(main())
