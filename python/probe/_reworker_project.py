"""A spare that boots the whole project, waits at its gate, and has each save applied to it."""

from __future__ import annotations

import os
from _thread import get_ident
from sys import path as import_folders
from time import monotonic

from _reworker_calls import Calls
from _reworker_channel import Channel, Stale
from _reworker_guard import Guard
from _reworker_heap import Heap
from _reworker_probe import Probe, caller, is_library, loaded_project_files, locate
from _reworker_setup import monkey_patcher
from _reworker_stamps import Stamps
from _reworker_swap import LoadedModule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType, FunctionType
    from typing import NoReturn

LISTEN_EVERY_S = 0.01
# These functions take from a function's code only what no edit of its body can change, or they
# run the code, which is recorded. Any other caller may have kept something of the old body.
SAFE_READERS_OF_CODE = {
    "annotationlib": ("_build_closure", "call_annotate_function"),
    "celery.utils.functional": ("fun_accepts_kwargs",),
    "inspect": (
        "_has_code_flag",
        "_signature_from_function",
        "_signature_is_functionlike",
        "getfile",
    ),
    "typing": ("_get_defaults", "overload"),
}


class ProjectSpare:
    def __init__(self, probe: Probe, channel: Channel) -> None:
        self._channel, self._is_waiting, self._listened_at = channel, True, 0.0
        # A file that was saved after the last run had started may be loaded from old bytecode.
        self._last_start_ns = int(channel.hear()[1]) * 1_000_000
        self._maybe_old: set[str] = set()
        self._stamps, self._heap = Stamps(import_folders, looks_importable), Heap()
        self._modules: dict[str, LoadedModule] = {}
        # A save cannot be applied to these files, since the boot has used more than their code.
        self._read_as_text = set(loaded_project_files())
        self._inspected: dict[int, CodeType] = {}
        for path in self._read_as_text:
            self._stamps.add(path)
        self._calls = Calls(probe)
        self._guard = Guard(probe, channel, self._stamps, self._refuse)
        self._guard.on(
            {
                "read": self._on_read,
                "exec": self._on_exec,
                "object.__getattr__": self._on_attribute,
                "import": self._listen,
                "sys.excepthook": self._on_error,
            }
        )

    def wait(self) -> None:
        """Returns when reworker releases the spare. In every other case the process ends here."""
        if self._is_waiting:
            self._guard.threads_in_agent.add(get_ident())
            self._serve(at_gate=True)

    def _on_read(self, path: str, _is_code: bool = False, is_import: bool = False) -> None:
        if not is_import:
            self._read_as_text.add(path)

    def _on_exec(self, code: CodeType) -> None:
        path, frame = locate(code.co_filename), caller()
        if is_library(path) or path not in self._stamps.files:
            return
        # Only the import system's own first run of a file makes a module that can be updated.
        if (
            path in self._modules
            or not frame
            or frame.f_code.co_name != "_call_with_frames_removed"
        ):
            return self._read_as_text.add(path)
        if os.stat(path).st_ctime_ns >= self._last_start_ns:
            self._maybe_old.add(path)
        self._modules[path] = LoadedModule(path, code, frame.f_locals["args"][1])

    def _on_attribute(self, function: FunctionType, name: str) -> None:
        # This comes first, because a save may give the function other code.
        self._listen()
        if name == "__code__" and (frame := caller()):
            safe_readers = SAFE_READERS_OF_CODE.get(frame.f_globals.get("__name__", ""), ())
            if frame.f_code.co_name not in safe_readers:
                self._inspected[id(function.__code__)] = function.__code__

    def _on_error(self, _hook: object, kind: type, error: BaseException, _trace: object) -> None:
        self._channel.end("raised", f"{kind.__name__}: {error}")

    def _listen(self, *_: object) -> None:
        """Takes a save in the middle of the boot. A thread for that would change the worker."""
        is_due = monotonic() > self._listened_at + LISTEN_EVERY_S
        if is_due and self._is_waiting and get_ident() == self._guard.main_thread:
            self._listened_at = monotonic()
            self._guard.look()
            if self._channel.has_news():
                self._serve(at_gate=False)

    def _serve(self, at_gate: bool) -> None:
        try:
            if at_gate:
                self._look()
                # These are slow, and a save would otherwise have to wait for them.
                self._calls.ran()
                self._heap.freeze()
                self._stamps.note_outputs()
                self._channel.say("ready")
            self._channel.serve(self._check)
            self._calls.stop()
            self._modules.clear()
            self._heap.release()
            self._guard.release()
            self._is_waiting = False
        finally:
            if self._is_waiting:
                os._exit(1)

    def _check(self) -> None:
        """Applies every change to the loaded modules, or raises `Stale`."""
        self._look()
        for path in dict.fromkeys([*self._stamps.changes(), *self._maybe_old]):
            if path in self._read_as_text:
                raise Stale(path, "has changed, and was read as text at boot")
            if path not in self._modules:
                raise Stale(path)
            self._stamps.renew(path)
            try:
                self._modules[path].update(self._calls, self._heap, self._inspected)
            except Stale:
                raise
            except Exception as error:  # noqa: BLE001 - the cold start shows the whole error
                raise Stale(path, f"cannot be loaded: {type(error).__name__}") from None
        self._maybe_old.clear()

    def _look(self) -> None:
        self._guard.look()
        if patcher := monkey_patcher():
            self._refuse(f"{patcher} hides the calls that are under way")
        if self._calls.misses_threads() or get_ident() != self._guard.main_thread:
            self._refuse("it has a thread whose calls cannot be recorded")

    def _refuse(self, why: str) -> NoReturn:
        self._channel.end("refused", why)


def looks_importable(path: str) -> bool:
    # A name without a dot is a package, or may have been one if it is gone.
    is_package = "." not in os.path.basename(path) and not os.path.isfile(path)
    return is_package or path.endswith((".py", ".pyc", ".so", "-info"))
