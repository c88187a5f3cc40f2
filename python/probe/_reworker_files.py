"""Under --imports: reports the files that a process reads, writes and lists, and the programs that it starts."""

from __future__ import annotations

import os
import sys
from os import stat
from time import time_ns

from _reworker_probe import Probe, calling_module, is_library, loaded_project_files, locate

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

CARRIERS = ("REWORKER_PROBE", "PYTHONPATH", "NODE_OPTIONS")
# These list folders only to find modules or installed packages.
MODULE_FINDERS = ("importlib", "_frozen_importlib", "pkgutil", "pkg_resources")


class FileReports:
    def __init__(self, probe: Probe) -> None:
        self._report = probe.report
        self._read: set[str] = set()
        self._held: set[str] = set()
        self._listed: set[tuple[str, str]] = set()
        self._passes_probe_on = True
        for path in loaded_project_files():
            self._on_read(path)
        probe.on("read", self._on_read)
        probe.on("write", self._on_write)
        probe.on("ctypes.dlopen", lambda name: self._on_read(locate(name)) if os.sep in name else None)
        probe.on("os.remove", self._on_remove)
        probe.on("shutil.rmtree", lambda path, folder=None: self._on_remove(path, -1 if folder is None else folder))
        probe.on("os.rename", self._on_rename)
        probe.on("os.listdir", self._on_list)
        probe.on("os.scandir", self._on_list)
        probe.on("os.putenv", self._on_variable)
        probe.on("os.unsetenv", self._on_variable)
        follow_children(probe, probe.on, self._on_start)
        if sys.platform != "win32":
            os.register_at_fork(after_in_child=self._on_fork)

    def _on_fork(self) -> None:
        # For a preexec_fn, subprocess comes here on its way to another program.
        if calling_module() != "subprocess":
            self._report("joined", "python")

    def _on_read(self, path: str, *_: object) -> None:
        if path in self._read or is_library(path):
            return
        try:
            found = stat(path)
            version = f"{found.st_size}:{found.st_ctime_ns}"
        except OSError:
            version = "none"
        self._report("read", version, path)
        # Only now, or another thread could read the file before the report is out.
        self._read.add(path)

    def _on_write(self, path: str, is_held_open: bool = False) -> None:
        if path in self._held or ".pyc" in os.path.basename(path) or is_library(path):
            return
        self._report("holds" if is_held_open else "wrote", now(), path)
        self._read.discard(path)
        if is_held_open:
            self._held.add(path)

    def _on_remove(self, path: str, folder: int) -> None:
        # With a dir_fd, as from shutil.rmtree, the name is not relative to the working folder.
        if folder == -1:
            self._on_write(locate(os.fsdecode(path)))

    def _on_rename(self, source: str, target: str, source_folder: int, target_folder: int) -> None:
        self._on_remove(source, source_folder)
        self._on_remove(target, target_folder)

    def _on_list(self, folder: str | int | None) -> None:
        if isinstance(folder, int):
            return
        path = locate(os.fsdecode(folder or "."))
        purpose = "modules" if calling_module().startswith(MODULE_FINDERS) else "files"
        if (path, purpose) not in self._listed and not is_library(path):
            self._report("listed", f"{purpose}:{now()}", path)
            self._listed.add((path, purpose))

    def _on_variable(self, name: bytes, *_: object) -> None:
        if os.fsdecode(name) in CARRIERS:
            self._passes_probe_on = False

    def _on_start(self, argv: str, env: object) -> None:
        # The probe's variables are not in os.environ, so a child that is given a copy of that does not get them.
        has_probe = env is None and self._passes_probe_on
        self._report("starts", "probed" if has_probe else "bare", argv)


def follow_children(
    probe: Probe, on: Callable[[str, Callable[..., None]], None], listener: Callable[[str, object], None]
) -> None:
    """The listener gets each program's argv as the log has it, and its environment if it has its own."""

    def on_start(argv: Sequence[str] | str, env: object) -> None:
        listener("\x1f".join(argv.split() if isinstance(argv, str) else map(os.fsdecode, argv)), env)

    on("subprocess.Popen", lambda _program, argv, _folder, env: on_start(argv, env))
    on("os.posix_spawn", lambda _program, argv, env: on_start(argv, env))
    on("os.system", lambda line: on_start(["sh", "-c", line], None))
    on("os.exec", lambda _program, argv, env: on_start(argv, env) if probe.is_fork else None)


def now() -> str:
    return str(time_ns() // 1_000_000)
