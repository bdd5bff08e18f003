"""Cells on this machine's cores."""

import ctypes
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait

from sdncc_bench.cells import Cell, CellResult, run_cell
from sdncc_bench.installation import INSTALLATION
from sdncc_env import InputError

_GRACE_S = 3
_PR_SET_PDEATHSIG = 1


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _die_with_parent() -> None:
    """A parent that is killed cannot stop its workers, which would train on for hours."""
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":  # a compiled loop keeps that thread waiting, but not the kernel
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def _serve(pipe: Connection) -> None:
    _die_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C does
    os.dup2(2, 1)  # what a policy prints must not mix with the results
    os.environ["OMP_NUM_THREADS"] = "1"
    with suppress(KeyboardInterrupt):
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that scratch folders are removed
        with suppress(EOFError, ConnectionError):
            while True:
                wanted, pickled_cell = pipe.recv()
                pipe.send(run_cell(pickle.loads(pickled_cell)) if wanted == INSTALLATION else None)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # from here on, nothing would catch it


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """A process started inside inherits the mask, so Ctrl-C cannot strike while it imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # its own start would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class _Worker:
    """A pool from the standard library would fail every waiting cell when one process dies."""

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # a fork can hang after HiGHS or torch has run
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,))
        with _ctrl_c_deferred():
            self._process.start()
        theirs.close()

    def stop(self) -> int | None:
        self.pipe.close()
        self._process.terminate()
        self._process.join(_GRACE_S)
        self._process.kill()
        self._process.join()
        return self._process.exitcode


def run_locally(cells: Sequence[Cell], workers: int) -> Generator[tuple[Cell, CellResult] | None, None, None]:
    """Yield each cell as it ends, and None each second that none does."""
    waiting = deque(cells)
    idle: list[_Worker] = []
    busy: dict[_Worker, Cell] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker = idle.pop() if idle else _Worker()
                busy[worker] = waiting.popleft()
                with suppress(ConnectionError):  # a dead worker is found below
                    worker.pipe.send((INSTALLATION, pickle.dumps(busy[worker])))
            if not (ready := wait([worker.pipe for worker in busy], timeout=1)):
                yield None
            for worker in [worker for worker in busy if worker.pipe in ready]:
                try:
                    outcome = worker.pipe.recv()
                    idle.append(worker)
                except (EOFError, ConnectionError):
                    outcome = CellResult(error=f"its process died with exit code {worker.stop()}")
                cell = busy.pop(worker)
                if outcome is None:
                    raise InputError("sdncc's source has changed since this process started; start it again")
                yield cell, outcome
    finally:
        for worker in (*busy, *idle):
            worker.stop()
