"""Reports the files that a process reads, writes and lists, and the programs that it starts."""

from __future__ import annotations

import os
import sys
from os import stat

from _reworker_probe import Probe, calling_module, is_library, loaded_project_files, locate, now_ms

# These variables bring the agent into a process.
CARRIERS = {"REWORKER_PROBE", "PYTHONPATH", "NODE_OPTIONS"}
# Jobs may use new files without end. A file that has been forgotten is only reported again.
MAX_REMEMBERED_FILES = 10_000


class FileReports:
    def __init__(self, probe: Probe) -> None:
        self._probe, self._passes_agent_on = probe, True
        self._reported: set[tuple[str, str]] = set()
        for path in loaded_project_files():
            self._on_read(path)
        probe.on(
            {
                "read": self._on_read,
                "write": self._on_write,
                "list": self._on_list,
                "start": self._on_start,
                "os.remove": self._on_remove,
                "shutil.rmtree": self._on_remove,
                "os.rename": self._on_rename,
                "os.putenv": self._on_variable,
                "os.unsetenv": self._on_variable,
            }
        )
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=self._on_fork)

    def _is_new(self, kind: str, path: str) -> bool:
        return (kind, path) not in self._reported and not is_library(path)

    def _report(self, kind: str, path: str, detail: str) -> None:
        self._probe.report(kind, path, detail)
        if len(self._reported) > MAX_REMEMBERED_FILES:
            self._reported.clear()
        # This comes last, or another thread could use the file before the report is written.
        self._reported.add((kind, path))

    def _on_read(self, path: str, *_: object) -> None:
        if self._is_new("read", path):
            try:
                found = stat(path)
                self._report("read", path, f"{found.st_size}:{found.st_ctime_ns}")
            except OSError:
                self._report("read", path, "none")

    def _on_write(self, path: str, is_update: bool = False) -> None:
        if self._is_new("updates", path) and ".pyc" not in os.path.basename(path):
            self._report("updates" if is_update else "wrote", path, now_ms())
            self._reported.discard(("read", path))

    def _on_remove(self, path: str, dir_fd: int | None = None) -> None:
        # With a dir_fd, as inside shutil.rmtree, the name is not relative to the working folder.
        if dir_fd in (-1, None):
            self._on_write(locate(os.fsdecode(path)))

    def _on_rename(self, source: str, target: str, source_fd: int, target_fd: int) -> None:
        self._on_remove(source, source_fd)
        self._on_remove(target, target_fd)

    def _on_list(self, path: str, is_for_modules: bool) -> None:
        if self._is_new(kind := "searched" if is_for_modules else "listed", path):
            self._report(kind, path, now_ms())

    def _on_variable(self, name: bytes, *_: object) -> None:
        self._passes_agent_on &= os.fsdecode(name) not in CARRIERS

    def _on_start(self, argv: list[str], env: object) -> None:
        # os.environ lacks the agent's variables, so a child that gets a copy of it has no agent.
        has_agent = env is None and self._passes_agent_on
        self._probe.report("starts", "probed" if has_agent else "bare", *argv)

    def _on_fork(self) -> None:
        # With a preexec_fn, subprocess passes through here on its way to another program.
        if calling_module() != "subprocess":
            self._probe.report("joined", "python")
