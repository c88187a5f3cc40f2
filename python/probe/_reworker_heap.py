"""Finds the objects that refer to code, so that a save can be applied to them.

Walking all objects of a large project takes a third of a second. So a spare walks them while it
waits, and then freezes them. At a save, only the newer ones are left to walk.
"""

from __future__ import annotations

import gc
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from types import CodeType, FrameType, FunctionType

FUNCTION: type[FunctionType] = type(lambda: None)  # type: ignore[assignment]
# An object of one of these types is a call that is under way. The attribute has its code.
SUSPENDED = {"generator": "gi_code", "coroutine": "cr_code", "async_generator": "ag_code"}


class Heap:
    def __init__(self) -> None:
        self.functions: list[FunctionType] = []
        self._suspended: list[object] = []
        self._is_frozen = False
        # If a walk does not find this list, the project has called gc.freeze() itself.
        self._mark: list[None] = []
        self._frozen_counts = 0, 0

    def walk(self) -> bool:
        """Brings `functions` and `running` up to date, and says whether it has found them all."""
        del self.functions[self._frozen_counts[0] :], self._suspended[self._frozen_counts[1] :]
        kinds = {id(kind) for kind in object.__subclasses__() if is_suspended(kind)}
        is_whole = False
        for each in gc.get_objects():
            if type(each) is FUNCTION:
                self.functions.append(each)
            elif each is self._mark:
                is_whole = True
            elif id(type(each)) in kinds:
                self._suspended.append(each)
        return is_whole

    def running(self) -> Iterator[CodeType]:
        """Yields the code of each call that is under way."""
        for each in self._suspended:
            yield getattr(each, SUSPENDED[type(each).__name__])
        frames: list[FrameType | None] = list(sys._current_frames().values())
        for frame in filter(None, frames):
            yield frame.f_code
            frames.append(frame.f_back)

    def freeze(self) -> None:
        gc.collect()
        if self.walk():
            gc.freeze()
            self._is_frozen, self._mark = True, []
            self._frozen_counts = len(self.functions), len(self._suspended)

    def release(self) -> None:
        self.functions, self._suspended = [], []
        if self._is_frozen and "celery.apps.worker" in sys.modules:
            thaw_after_pool()
        elif self._is_frozen:
            gc.unfreeze()


def thaw_after_pool() -> None:
    """Celery collects garbage before each fork of its pool, which is quick while all is frozen."""
    signals = sys.modules["celery.signals"]
    moments = signals.worker_ready, signals.worker_process_init

    def thaw(**_: object) -> None:
        for moment in moments:
            moment.disconnect(thaw)
        gc.unfreeze()

    for moment in moments:
        moment.connect(thaw, weak=False)


def is_suspended(kind: type) -> bool:
    return type(kind) is type and kind.__name__ in SUSPENDED and kind.__module__ == "builtins"
