"""Records which functions have run: by sys.monitoring from Python 3.12 on, and by a profiler before that."""

from __future__ import annotations

import sys

from _reworker_probe import Probe, calling_module

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType, FrameType, ModuleType

if sys.version_info >= (3, 12):

    class Calls:
        # Debuggers, coverage, profilers and optimizers have the other numbers.
        TOOL = 4
        is_blind = False

        def __init__(self, _probe: Probe) -> None:
            self._ran: dict[int, CodeType] = {}
            sys.monitoring.use_tool_id(self.TOOL, "reworker")
            sys.monitoring.register_callback(self.TOOL, sys.monitoring.events.PY_START, self._on_start)
            sys.monitoring.set_events(self.TOOL, sys.monitoring.events.PY_START)

        def ran(self) -> dict[int, CodeType]:
            """By id, since two functions may have equal code."""
            return self._ran

        def stop(self) -> None:
            sys.monitoring.set_events(self.TOOL, 0)
            sys.monitoring.register_callback(self.TOOL, sys.monitoring.events.PY_START, None)
            sys.monitoring.free_tool_id(self.TOOL)
            self._ran.clear()

        def _on_start(self, code: CodeType, _offset: int) -> object:
            self._ran[id(code)] = code
            return sys.monitoring.DISABLE

else:

    class Calls:
        def __init__(self, probe: Probe) -> None:
            self._ran: dict[int, CodeType] = {}
            self._is_over = False
            self._threading: ModuleType | None = None
            # A profile function in Python makes a boot several times as slow as cProfile's in C does.
            self._profiler = __import__("_lsprof").Profiler(subcalls=False, builtins=False)
            del sys.modules["_lsprof"]
            self._profiler.enable()
            self._has_stranger = False
            probe.on("sys.setprofile", self._on_new_ground)
            probe.on("_thread.start_new_thread", self._on_new_ground)
            probe.after_import("threading", self._follow_threads)

        @property
        def is_blind(self) -> bool:
            return self._has_stranger or (self._threading is not None and not self._has_threads())

        def ran(self) -> dict[int, CodeType]:
            """By id, since two functions may have equal code. Call this in the main thread."""
            had_stranger = self._has_stranger
            # Only then does it count the calls that have not returned.
            self._profiler.disable()
            self._ran.update((id(entry.code), entry.code) for entry in self._profiler.getstats())
            self._profiler.clear()
            self._profiler.enable()
            self._has_stranger = had_stranger
            return self._ran

        def stop(self) -> None:
            self._is_over = True
            self._profiler.disable()
            self._ran.clear()
            if self._threading and self._has_threads():
                self._threading.setprofile(None)

        def _on_new_ground(self, *_: object) -> None:
            if calling_module() != "threading" or self._threading is None:
                self._has_stranger = True

        def _follow_threads(self, threading: ModuleType) -> None:
            if not self._is_over:
                self._threading = threading
                threading.setprofile(self._in_thread)

        def _has_threads(self) -> bool:
            return bool(self._threading and self._threading._profile_hook == self._in_thread)

        def _in_thread(self, frame: FrameType, event: str, _argument: object) -> None:
            if self._is_over:
                sys.setprofile(None)
            elif event == "call":
                self._ran[id(frame.f_code)] = frame.f_code
