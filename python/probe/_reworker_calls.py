"""Records which functions have run: by sys.monitoring from Python 3.12 on, else by a profiler."""

from __future__ import annotations

import sys

from _reworker_probe import Probe

TYPE_CHECKING = False
if TYPE_CHECKING:
    from types import CodeType, FrameType, ModuleType

if sys.version_info >= (3, 12):

    class Calls:
        # Python has reserved the numbers 0, 1, 2 and 5 for debuggers and other tools.
        TOOL = 4

        def __init__(self, _probe: Probe) -> None:
            self._ran: dict[int, CodeType] = {}
            sys.monitoring.use_tool_id(self.TOOL, "reworker")
            sys.monitoring.register_callback(
                self.TOOL, sys.monitoring.events.PY_START, self._on_start
            )
            sys.monitoring.set_events(self.TOOL, sys.monitoring.events.PY_START)

        def misses_threads(self) -> bool:
            return False

        def ran(self) -> dict[int, CodeType]:
            """The keys are ids, because the code of two functions may be equal."""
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
            # cProfile's profiler is written in C. One in Python makes a boot several times as slow.
            self._profiler = __import__("_lsprof").Profiler(subcalls=False, builtins=False)
            del sys.modules["_lsprof"]
            self._profiler.enable()
            probe.after_import("threading", self._follow_threads)

        def misses_threads(self) -> bool:
            """Says whether the project has given new threads a profiler of its own."""
            return bool(self._threading and self._threading._profile_hook != self._in_thread)

        def ran(self) -> dict[int, CodeType]:
            """The keys are ids, as the code of two functions may be equal. Use the main thread."""
            # The profiler counts the calls that have not returned only when it is disabled.
            self._profiler.disable()
            self._ran.update((id(entry.code), entry.code) for entry in self._profiler.getstats())
            self._profiler.clear()
            self._profiler.enable()
            return self._ran

        def stop(self) -> None:
            self._is_over = True
            self._profiler.disable()
            self._ran.clear()
            if self._threading:
                self._threading.setprofile(None)

        def _follow_threads(self, threading: ModuleType) -> None:
            if not self._is_over:
                self._threading = threading
                threading.setprofile(self._in_thread)

        def _in_thread(self, frame: FrameType, event: str, _argument: object) -> None:
            if self._is_over:
                sys.setprofile(None)
            elif event == "call":
                self._ran[id(frame.f_code)] = frame.f_code
