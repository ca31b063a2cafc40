"""Processes that run functions on request. JAX chooses its platform once, so each side has one."""

import multiprocessing
import os
import signal
import sys
import tomllib
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.metadata import version
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Self

ON_CPU = {"JAX_PLATFORMS": "cpu", "HSIJAX_ACCELERATOR_PATH": "0", "XLA_FLAGS": ""}
#: For a CPU that compiles for longer than it computes, and is not timed.
QUICK_COMPILER = {
    "XLA_FLAGS": "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_parallel_codegen_split_count=1"
    + " --xla_cpu_use_fusion_emitters=false"
    * version("jaxlib").startswith("0.10.")
}


class WorkerError(Exception):
    """The function raised, or its process ended or ran out of time."""


class Worker:
    """It runs one function at a time, with only the packages that the core may use."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, dict(environment)))
        self._process.start()
        theirs.close()

    def begin(self, function: Callable[..., Any], *arguments: Any) -> None:
        with suppress(OSError):  # `result` then says that the process has ended
            self._pipe.send((function, arguments))

    def result(self, seconds: float | None = None) -> Any:
        try:
            if not self._pipe.poll(seconds):
                self.close()
                raise WorkerError("It was stopped at the time limit.")
            value, error = self._pipe.recv()
        except (EOFError, OSError):
            self.close()
            raise WorkerError(f"Its process ended with status {self._process.exitcode}.") from None
        if error:
            raise WorkerError(error)
        return value

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        self.begin(function, *arguments)
        return self.result()

    @property
    def alive(self) -> bool:
        return self._process.is_alive()

    def close(self) -> None:
        self._process.kill()
        self._process.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def hide_other_packages() -> None:
    """Make those that the import contract forbids the core look as if they were not installed."""
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())
    for contract in project["tool"]["importlinter"]["contracts"]:
        sys.modules.update(dict.fromkeys(contract.get("forbidden_modules", ())))


def _serve(pipe: Connection, environment: dict[str, str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # whoever started it ends it
    os.environ.update(environment)
    hide_other_packages()
    with suppress(EOFError, OSError):  # that process has gone
        while pipe.poll(None):
            answer: tuple[Any, str | None]
            try:
                function, arguments = pipe.recv()
                answer = function(*arguments), None
            except Exception:
                answer = None, traceback.format_exc()
            pipe.send(answer)
    os._exit(0)  # without waiting for its own workers, which then end in the same way
