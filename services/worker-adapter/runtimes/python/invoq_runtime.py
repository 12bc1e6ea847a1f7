"""Runs one Python handler for a worker-adapter. The protocol is described in ../wire.ts.

Every import delays a cold start, so those that only some functions need are made late.
"""

from __future__ import annotations

import _thread
import importlib.machinery
import io
import json
import os
import sys
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextvars import ContextVar
from types import ModuleType

TYPE_CHECKING = False
if TYPE_CHECKING:
    from asyncio import AbstractEventLoop
    from typing import Any

    from _typeshed import ReadableBuffer

    Handler = Callable[[object, "Context"], object]

ANSWERS_FD = 3
CALLS_FD = 4
MAX_TEXT = 16_384
COROUTINE_FLAG = 0x80
RUNTIME_PID = os.getpid()
STANDARD_PATH = sys.path[1:]

current_call: ContextVar[int] = ContextVar("current_call", default=0)
channel_lock = _thread.allocate_lock()
output_lock = _thread.RLock()
encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode


class HandlerNotFound(Exception):
    pass


def preload(*names: str) -> None:
    """Imports standard modules without letting the function's own queue.py or token.py stand in for a part."""
    if all(name in sys.modules for name in names):
        return
    path, sys.path = sys.path, STANDARD_PATH
    try:
        for name in names:
            importlib.import_module(name)
    finally:
        sys.path = path


class Context(Mapping[str, object]):
    """The handler's second argument. Each field is an attribute and a key, in snake case or camel case."""

    def __init__(self, fields: dict[str, object], ends_at: float) -> None:
        self._fields = fields
        self._ends_at = ends_at

    def get_remaining_time_in_millis(self) -> int:
        return max(0, int((self._ends_at - time.monotonic()) * 1000))

    def __getitem__(self, key: str) -> object:
        return self._fields[CAMEL_CASE.get(key, key)]

    def __getattr__(self, name: str) -> object:
        if name in ("token", "traceparent", "baggage"):
            return self.get(name)
        if name.startswith("_") or name not in self:
            raise AttributeError(f"The context has no attribute '{name}'")
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fields)

    def __len__(self) -> int:
        return len(self._fields)

    def __repr__(self) -> str:
        return f"Context({ {key: value for key, value in self.items() if key != 'token'} })"


CAMEL_CASE = {
    "request_id": "requestId",
    "function_name": "functionName",
    "function_version": "functionVersion",
    "memory_limit_in_mb": "memoryLimitInMB",
}


def write_fully(fd: int, data: bytes) -> bool:
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(fd, rest) :]
        except BlockingIOError:
            time.sleep(0.001)
        except OSError:
            return False
    return True


def end_if_forked(error: BaseException | None = None) -> None:
    """A forked child that leaves the function's code must not answer in its parent's place, or take the next call."""
    if os.getpid() != RUNTIME_PID:
        status = error.code if isinstance(error, SystemExit) else error
        os._exit(status if isinstance(status, int) else int(status is not None))


def send(line: str) -> None:
    # A lone surrogate can only be inside a JSON string, where its backslash form is a valid escape.
    data = f"{line}\n".encode(errors="backslashreplace")
    with channel_lock:
        # No call may begin after an answer that was lost: the adapter would take it for one that is still waiting.
        if not write_fully(ANSWERS_FD, data):
            os._exit(1)


class MarkedOutput(io.RawIOBase):
    """Says which call is printing, and holds nothing back that an exit or an endless loop could lose."""

    def __init__(self, name: str, fd: int, mark: bytes) -> None:
        self.name, self._fd, self._mark = name, fd, mark

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._fd

    def close(self) -> None:
        """Stays open for later calls."""

    def write(self, data: ReadableBuffer) -> int:
        text = bytes(data)
        with output_lock:
            write_fully(1, b"\0invoq:%b%d;%b\0invoq:r0;" % (self._mark, current_call.get(), text))
        return len(text)

    def as_text(self) -> io.TextIOWrapper[MarkedOutput]:
        return io.TextIOWrapper(self, "utf-8", "backslashreplace", write_through=True)


def describe(error: BaseException) -> str:
    end_if_forked(error)
    preload("traceback")
    import traceback

    report = traceback.TracebackException.from_exception(error)
    # The frames of this file, and of the import machinery below it, mean nothing to the function's author.
    report.stack[:] = [
        frame for frame in report.stack if frame.filename != __file__ and "<frozen" not in frame.filename
    ]
    stack = "".join(report.format()).replace(os.path.dirname(os.__file__), "<python>").rstrip()
    message = f"The function called sys.exit({error.code!r})" if isinstance(error, SystemExit) else str(report)
    return json.dumps({"type": type(error).__name__, "message": message[:MAX_TEXT], "stack": stack[-MAX_TEXT:]})


def load_handler(folder: str, file: str, member: str) -> Handler:
    name = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
    if "/" in file:
        module = importlib.import_module(name)
    else:
        # By path, since a file called math.py or random.py would lose to the standard module of that name.
        module = ModuleType(name)
        module.__file__ = os.path.join(folder, file)
        if name not in getattr(sys, "stdlib_module_names", ()):
            sys.modules.setdefault(name, module)
        importlib.machinery.SourceFileLoader(name, module.__file__).exec_module(module)
    handler: Handler | None = getattr(module, member, None)
    if not callable(handler):
        raise HandlerNotFound(f"{file} does not define a function named '{member}'")
    return handler


class Call:
    """One call, from its line on the channel to its answer."""

    def __init__(self, line: bytes, function: dict[str, object]) -> None:
        header, _, self._input = line.partition(b"\t")
        fields = {**function, **json.loads(header)}
        self._id: int = fields.pop("id")
        self._fenced: bool = fields.pop("fenced", False)
        self._started_at = time.monotonic()
        self._is_late: bool = self._started_at * 1000 > fields.pop("startBy", float("inf"))
        self._context = Context(fields, self._started_at + fields.pop("timeoutMs") / 1000)

    def run(self, handler: Handler, finish_later: Callable[[Awaitable[None]], object]) -> None:
        if self._is_late:
            return send(f"late {self._id}")
        current_call.set(self._id)
        self._fence(b"b")
        try:
            result = handler(json.loads(self._input), self._context)
        except BaseException as error:
            return self._answer("error", describe(error))
        if isinstance(result, Awaitable):
            finish_later(self._await(result))
        else:
            self._succeed(result)

    async def _await(self, pending: Awaitable[object]) -> None:
        try:
            result = await pending
        except BaseException as error:
            return self._answer("error", describe(error))
        self._succeed(result)

    def _succeed(self, result: object) -> None:
        try:
            text = encode(result)
        except Exception as error:
            return self._answer("error", describe(TypeError(f"The result cannot be turned into JSON: {error}")))
        self._answer("result", text)

    def _answer(self, kind: str, body: str) -> None:
        end_if_forked()
        elapsed_ms = (time.monotonic() - self._started_at) * 1000
        self._fence(b"d")
        send(f"{kind} {self._id} {elapsed_ms:.3f} {body}")

    def _fence(self, mark: bytes) -> None:
        if self._fenced:
            with output_lock:
                for fd in (1, 2):
                    write_fully(fd, b"\0invoq:%b%d;" % (mark, self._id))


def one_at_a_time(handler: Handler) -> Callable[[Call], object]:
    """Runs calls on the main thread. Coroutines share one loop, so clients made by one call serve the next."""
    loops: list[AbstractEventLoop] = []

    def finish(work: Awaitable[None]) -> None:
        if not loops:
            preload("asyncio")
            import asyncio

            loops.append(asyncio.new_event_loop())
            asyncio.set_event_loop(loops[0])
        loops[0].run_until_complete(work)

    return lambda call: call.run(handler, finish)


def several_at_a_time(handler: Handler, concurrency: int) -> Callable[[Call], object]:
    """Runs plain functions on threads, and coroutines on one loop."""
    preload("asyncio", "concurrent.futures.thread", "traceback")
    import asyncio
    from concurrent.futures import ThreadPoolExecutor

    loop = asyncio.new_event_loop()
    _thread.start_new_thread(loop.run_forever, ())
    # The loop holds its tasks only weakly.
    tasks: set[asyncio.Future[None]] = set()

    def start(work: Awaitable[None]) -> None:
        task = asyncio.ensure_future(work, loop=loop)
        tasks.add(task)
        task.add_done_callback(tasks.discard)

    if hasattr(handler, "__code__") and handler.__code__.co_flags & COROUTINE_FLAG:
        return lambda call: loop.call_soon_threadsafe(call.run, handler, start)
    threads = ThreadPoolExecutor(concurrency)
    return lambda call: threads.submit(call.run, handler, lambda work: loop.call_soon_threadsafe(start, work))


def serve(assignment: dict[str, Any], lines: Iterator[bytes]) -> None:
    os.environ.update(assignment["env"])
    os.chdir(assignment["folder"])
    sys.path[0] = assignment["folder"]
    handler = load_handler(assignment["folder"], assignment["file"], assignment["member"])
    concurrency = assignment["concurrency"]
    run = one_at_a_time(handler) if concurrency == 1 else several_at_a_time(handler, concurrency)
    function = {key: assignment[key] for key in ("functionName", "functionVersion", "memoryLimitInMB")}
    function["attempt"] = 1
    end_if_forked()
    send("loaded")
    for line in lines:
        run(Call(line, function))


def main() -> None:
    for fd in (ANSWERS_FD, CALLS_FD):
        os.set_inheritable(fd, False)
    sys.stdout = MarkedOutput("<stdout>", 1, b"o").as_text()
    sys.stderr = MarkedOutput("<stderr>", 2, b"e").as_text()
    with open(CALLS_FD, "rb", buffering=65_536, closefd=False) as lines:
        try:
            serve(json.loads(lines.readline()), lines)
        except BaseException as error:
            send(f"fatal 0 0 {describe(error)}")
    # Without waiting for the function's threads.
    os._exit(0)


if __name__ == "__main__":
    main()
