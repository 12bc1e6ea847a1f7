"""A worker on iii's own Python SDK, which calls the Node worker beside it.

Start Invoq and worker.js, then: III_URL=ws://127.0.0.1:49134 python examples/iii-worker/worker.py
"""

import os
import threading
from typing import Any

from iii import InitOptions, register_worker  # type: ignore[import-untyped]

Json = dict[str, Any]

iii = register_worker(os.environ.get("III_URL", "ws://127.0.0.1:49134"), InitOptions(worker_name="math-python"))


async def total(data: Json) -> Json:
    result = 0
    for number in data["numbers"]:
        added = await iii.trigger_async({"function_id": "math.add", "payload": {"a": result, "b": number}})
        result = added["sum"]
    return {"total": result}


async def total_route(request: Json) -> Json:
    """curl localhost:3111/total --json '{"numbers": [1, 2, 3]}'"""
    return {"status_code": 200, "body": await total(request["body"])}


def tick(data: Json) -> None:
    print(f"Tick at {data['scheduled_time']}", flush=True)


iii.register_function("math.total", total)
iii.register_function("math.total-route", total_route)
iii.register_function("clock.python", tick)
iii.register_trigger(
    {"type": "http", "function_id": "math.total-route", "config": {"api_path": "/total", "http_method": "POST"}}
)
iii.register_trigger({"type": "cron", "function_id": "clock.python", "config": {"expression": "*/2 * * * * *"}})

threading.Event().wait()
