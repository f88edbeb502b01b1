"""One function at many points, on any `concurrent.futures` executor, with the function sent once to each worker.

Tasks carry only a token. A worker that does not know it says so, and that task goes out again with the function.
"""

import os
import pickle
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future
from importlib import import_module
from importlib.util import find_spec
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any

#: In each process, the functions by token. A worker keeps the last few that it was sent.
_own: dict[str, Callable[[Any], Any]] = {}
_received: dict[str, Callable[[Any], Any]] = {}
KEPT = 2
#: Seconds of one wait. On Windows, Ctrl-C is heard only between two.
PATIENCE = 1.0
CANCELLED = "the executor cancelled an evaluation or was shut down; go on with another"


def _run(token: str, payload: bytes | None, argument: Any, serial: int) -> tuple[bool, Any]:
    """Whether the function was there, and its value. `serial` stops Dask from reusing an earlier answer."""
    function = _own.get(token) or _received.get(token)
    if function is None:
        if payload is None:
            return False, None
        function = _received[token] = pickle.loads(payload)
        for old in list(_received)[:-KEPT]:
            _received.pop(old, None)
    return True, function(argument)


class WorkerPool:
    """An executor and the function that it is to evaluate, for the length of a ``with`` block."""

    def __init__(self, executor: Executor, function: Callable[[Any], Any]) -> None:
        if not isinstance(executor, Executor):
            hint = "; for a Dask client, pass client.get_executor()" if hasattr(executor, "get_executor") else ""
            raise TypeError(f"executor must be a concurrent.futures executor, not {type(executor).__name__}{hint}")
        self._executor = executor
        self._function = function
        self._token = uuid.uuid4().hex
        self._serial = count()
        self._payload: bytes | None = None
        self.size = _size(executor)

    def __enter__(self) -> "WorkerPool":
        # Threads, and processes forked from now on, find it here and need nothing sent.
        _own[self._token] = self._function
        return self

    def __exit__(self, *error: object) -> None:
        del _own[self._token]

    def map(self, arguments: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """The index and the value, or the exception, of each argument as it finishes.

        After a failure nothing new is begun, but what is running is still collected.
        """
        waiting = deque((index, False) for index in range(len(arguments)))
        running: dict[Future[tuple[bool, Any]], int] = {}
        # `concurrent.futures.wait` never returns a future that was cancelled in the queue, but callbacks are called.
        ended: SimpleQueue[Future[tuple[bool, Any]]] = SimpleQueue()
        failed = False
        try:
            while running or (waiting and not failed):
                if waiting and not failed and len(running) < self.size:
                    index, with_function = waiting.popleft()
                    future = self._submit(arguments[index], self._packed() if with_function else None)
                    running[future] = index
                    future.add_done_callback(ended.put)
                    continue
                try:
                    future = ended.get(timeout=PATIENCE)
                except Empty:
                    continue
                index = running.pop(future)
                error = CancelledError(CANCELLED) if future.cancelled() else future.exception()
                if error is not None:
                    failed = True
                    yield index, error
                    continue
                had_function, value = future.result()
                if had_function:
                    yield index, value
                else:
                    waiting.appendleft((index, True))
        finally:
            for future in running:
                future.cancel()

    def _submit(self, argument: Any, payload: bytes | None) -> Future[tuple[bool, Any]]:
        """A task's future. An executor's refusal is put on one too, so that what still runs is collected."""
        try:
            return self._executor.submit(_run, self._token, payload, argument, next(self._serial))
        except RuntimeError as error:
            refused: Future[tuple[bool, Any]] = Future()
            refused.set_exception(CancelledError(f"{CANCELLED} ({error})"))
            return refused

    def _packed(self) -> bytes:
        if self._payload is None:
            # Unlike pickle, cloudpickle carries a function that was defined in a script or a notebook.
            packer = import_module("cloudpickle") if find_spec("cloudpickle") else pickle
            try:
                self._payload = packer.dumps(self._function)
            except (pickle.PicklingError, AttributeError, TypeError) as error:
                raise TypeError(
                    f"the model cannot be sent to the workers ({error}); define it at the top of a module, install "
                    "cloudpickle, or use threads"
                ) from error
        return self._payload


def _size(executor: Any) -> int:
    """How many tasks the executor runs at once. The interface does not say, so each kind is asked its own way."""
    if hasattr(executor, "_client"):
        return max(sum(executor._client.nthreads().values()), 1)
    return getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None) or os.cpu_count() or 1
