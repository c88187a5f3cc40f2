"""Under --preboot: boots the project, holds it at its gate, and applies a save to it. src/spares/preboot/prebooter.ts is the other end."""

from __future__ import annotations

import os
from _thread import get_ident
from time import monotonic

from _reworker_calls import Calls
from _reworker_channel import Channel, Stale
from _reworker_files import follow_children
from _reworker_heap import Heap
from _reworker_probe import Probe, caller, calling_module, is_library, loaded_project_files, locate
from _reworker_setup import active_patcher
from _reworker_stamps import BootStamps
from _reworker_streams import HeldStreams
from _reworker_swap import LoadedModule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from types import CodeType, FunctionType
    from typing import NoReturn

LISTEN_EVERY_S = 0.01
# These take only a function's signature and flags from its code.
READ_ONLY_HEADS = ("inspect", "typing", "celery.utils.functional")


class Preboot:
    def __init__(self, probe: Probe, channel: Channel) -> None:
        self._probe = probe
        self._channel = channel
        # A file that has changed since then may have been loaded from old bytecode.
        self._doubts_from_ns = int(channel.hear()[0]) * 1_000_000
        self._streams = HeldStreams(probe.log)
        self._stamps = BootStamps()
        self._heap = Heap()
        self._modules: dict[str, LoadedModule] = {}
        self._read_otherwise = set(loaded_project_files())
        self._unverified: set[str] = set()
        self._inspected: dict[int, CodeType] = {}
        self._main_thread = get_ident()
        # The threads that are in this class, whose own doings are no part of the boot.
        self._busy: set[int] = set()
        self._listened_at = 0.0
        self._is_held = True
        self._listeners: list[tuple[str, Callable[..., None]]] = []
        for path in self._read_otherwise:
            self._stamps.add(path)
        self._on("read", self._on_read)
        self._on("write", self._stamps.on_create)
        self._on("os.mkdir", self._stamps.on_create)
        self._on("os.listdir", self._stamps.on_list)
        self._on("os.scandir", self._stamps.on_list)
        self._on("ctypes.dlopen", lambda name: self._on_read(locate(name)) if os.sep in name else None)
        self._on("exec", self._on_exec)
        self._on("object.__getattr__", self._on_attribute)
        self._on("import", self._listen)
        self._on("os.fork", lambda: self._refuse("it forks"))
        self._on("socket.bind", self._on_bind)
        self._on("builtins.input", lambda _: self._refuse("it asks for input"))
        self._on("builtins.breakpoint", lambda _: self._refuse("it has a breakpoint"))
        self._on("sys.excepthook", lambda _hook, kind, error, _trace: channel.end("raised", f"{kind.__name__}: {error}"))
        follow_children(probe, self._on, lambda argv, _env: probe.report("startsEarly", text=argv))
        self._calls = Calls(probe)

    def hold(self) -> None:
        """Returns when reworker lets the spare go. In every other case the process ends here."""
        if self._is_held:
            self._busy.add(get_ident())
            self._serve(at_gate=True)

    def _on(self, event: str, listener: Callable[..., None]) -> None:
        def unless_busy(*arguments: object) -> None:
            thread = get_ident()
            if thread not in self._busy:
                self._busy.add(thread)
                try:
                    listener(*arguments)
                finally:
                    self._busy.discard(thread)

        self._listeners.append((event, unless_busy))
        self._probe.on(event, unless_busy)

    def _on_read(self, path: str, _is_code: bool = False, is_import: bool = False) -> None:
        self._stamps.add(path)
        if not is_import:
            self._read_otherwise.add(path)

    def _on_exec(self, code: CodeType) -> None:
        path, frame = locate(code.co_filename), caller()
        if is_library(path) or not self._stamps.has(path):
            return
        if path in self._modules or not frame or frame.f_code.co_name != "_call_with_frames_removed":
            self._read_otherwise.add(path)
            return
        if os.stat(path).st_ctime_ns >= self._doubts_from_ns:
            self._unverified.add(path)
        self._modules[path] = LoadedModule(path, code, frame.f_locals["args"][1])

    def _on_attribute(self, function: FunctionType, name: str) -> None:
        # First, since a save may give the function other code.
        self._listen()
        if name == "__code__" and calling_module() not in READ_ONLY_HEADS:
            self._inspected[id(function.__code__)] = function.__code__

    def _on_bind(self, _socket: object, address: str | bytes | tuple[object, ...]) -> None:
        if not isinstance(address, tuple) or address[1]:
            self._refuse(f"it listens on {address!r}")

    def _listen(self, *_: object) -> None:
        """A save may come during the boot. A thread of its own for that would change the worker."""
        if self._is_held and get_ident() == self._main_thread and monotonic() > self._listened_at + LISTEN_EVERY_S:
            self._listened_at = monotonic()
            if self._channel.has_news():
                self._serve(at_gate=False)

    def _serve(self, at_gate: bool) -> None:
        try:
            if at_gate:
                self._refuse_if_blind()
                # Slow work that a save would otherwise wait for.
                self._calls.ran()
                self._heap.freeze()
                self._stamps.note_outputs()
                self._channel.say("warm")
            self._channel.serve(self._check)
            self._calls.stop()
            for event, listener in self._listeners:
                self._probe.off(event, listener)
            self._modules.clear()
            self._heap.release()
            self._streams.release()
            self._is_held = False
        finally:
            if self._is_held:
                os._exit(1)

    def _check(self) -> None:
        self._refuse_if_blind()
        for path in dict.fromkeys([*self._stamps.changes(), *self._unverified]):
            if path in self._read_otherwise:
                raise Stale(path, "has changed, and was read as text at boot")
            if path not in self._modules:
                raise Stale(path)
            self._stamps.renew(path)
            try:
                self._modules[path].update(self._calls, self._heap, self._inspected)
            except Stale:
                raise
            except Exception as error:  # noqa: BLE001 - a cold start shows what is wrong with the file
                raise Stale(path, f"cannot be loaded: {type(error).__name__}") from None
        self._unverified.clear()

    def _refuse_if_blind(self) -> None:
        patcher = active_patcher()
        if patcher:
            self._refuse(f"{patcher} hides the calls that are under way")
        if self._calls.is_blind or get_ident() != self._main_thread:
            self._refuse("it sets a profiler, or has a thread whose calls cannot be recorded")

    def _refuse(self, why: str) -> NoReturn:
        self._channel.end("unfit", why)
