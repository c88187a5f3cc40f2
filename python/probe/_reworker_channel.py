"""The pipe on which a spare talks to reworker. src/spares/spare.ts is the other end."""

from __future__ import annotations

import os

# These are bound now, because eventlet and mocks replace them later.
from os import _exit, read, set_blocking, write

from _reworker_protocol import decode, encode

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import NoReturn


class Stale(Exception):
    """The spare differs from a cold start. `why` completes a sentence that begins with the path."""

    def __init__(self, path: str, why: str = "has changed under the spare") -> None:
        self.path, self.why = path, why


class Channel:
    def __init__(self, descriptor: int) -> None:
        os.set_inheritable(descriptor, False)
        self._descriptor, self._partial = descriptor, b""
        self._unread: list[list[str]] = []

    def hear(self) -> list[str]:
        while not self._unread:
            self._receive()
        return self._unread.pop(0)

    def has_news(self) -> bool:
        set_blocking(self._descriptor, False)
        try:
            self._receive()
        except BlockingIOError:
            pass
        set_blocking(self._descriptor, True)
        return bool(self._unread)

    def serve(self, check: Callable[[], None]) -> None:
        """Answers each of reworker's questions by `check`, until the spare is released."""
        while self.hear() != ["release"]:
            self.say("heard")
            try:
                check()
                self.say("fresh", str(os.getpid()))
            except Stale as stale:
                self.say("stale", stale.path, stale.why)
        os.close(self._descriptor)

    def say(self, *fields: str) -> None:
        unsaid = encode(*fields)
        while unsaid:
            unsaid = unsaid[write(self._descriptor, unsaid) :]

    def end(self, *fields: str) -> NoReturn:
        """Says a last message, and ends the process without running its exit handlers."""
        try:
            self.say(*fields)
        finally:
            _exit(0)

    def _receive(self) -> None:
        # The pipe ends when reworker has discarded the spare, or is gone.
        received = read(self._descriptor, 65536) or _exit(0)
        messages, self._partial = decode(self._partial + received)
        self._unread += messages
