"""The line on which a spare talks to reworker. src/spares/spare.ts is the other end."""

from __future__ import annotations

import os

# Bound now, since eventlet and mocks replace them.
from os import _exit, read, set_blocking, write

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import NoReturn


class Stale(Exception):
    """The spare no longer holds what a cold start would. `why` goes on from the file's name."""

    def __init__(self, path: str, why: str = "has changed under the spare") -> None:
        self.path, self.why = path, why


class Channel:
    def __init__(self, descriptor: int) -> None:
        os.set_inheritable(descriptor, False)
        self._descriptor = descriptor
        self._unread = b""

    def hear(self) -> list[str]:
        while b"\n" not in self._unread:
            self._receive()
        line, _, self._unread = self._unread.partition(b"\n")
        return line.decode().split()

    def has_news(self) -> bool:
        set_blocking(self._descriptor, False)
        try:
            self._receive()
        except BlockingIOError:
            pass
        set_blocking(self._descriptor, True)
        return bool(self._unread)

    def serve(self, check: Callable[[], None]) -> None:
        """Returns when reworker lets the spare go."""
        while self.hear() != ["go"]:
            self.say("heard")
            try:
                check()
                self.say("fresh")
            except Stale as stale:
                self.say("stale", os.fsencode(stale.path).hex(), stale.why)
        os.close(self._descriptor)

    def say(self, *words: str) -> None:
        unsaid = " ".join(words).replace("\n", " ").encode(errors="replace") + b"\n"
        while unsaid:
            unsaid = unsaid[write(self._descriptor, unsaid) :]

    def end(self, *words: str) -> NoReturn:
        try:
            self.say(*words)
        finally:
            _exit(0)

    def _receive(self) -> None:
        received = read(self._descriptor, 65536)
        if not received:
            _exit(0)
        self._unread += received
