"""Keeps a spare from the terminal. What it prints is passed on at the release."""

from __future__ import annotations

import os
import sys


class HeldStreams:
    def __init__(self, scratch: str) -> None:
        self._streams = [sys.stdin, sys.stdout, sys.stderr]
        self._saved = [os.dup(number) for number in range(3)]
        for number, stream in enumerate(self._streams):
            # Libraries choose their colours at import.
            if stream.isatty():
                vars(stream)["isatty"] = lambda: True
            path = f"{scratch}.{number}"
            stand_in = os.open(path, os.O_RDWR | os.O_APPEND | os.O_CREAT | os.O_EXCL, 0o600)
            os.unlink(path)
            os.dup2(stand_in, number)
            os.close(stand_in)

    def release(self) -> None:
        for number, stream in enumerate(self._streams):
            stream.flush()
            printed = os.pread(number, os.fstat(number).st_size, 0)
            for copy in copies_of(number):
                os.dup2(self._saved[number], copy, os.get_inheritable(copy))
            os.close(self._saved[number])
            vars(stream).pop("isatty", None)
            while printed:
                printed = printed[os.write(number, printed) :]


def copies_of(descriptor: int) -> list[int]:
    """With itself. A log handler for /dev/stdout has one."""
    copies = {descriptor}
    for each in map(int, os.listdir("/dev/fd") if os.path.isdir("/dev/fd") else ()):
        try:
            if os.path.sameopenfile(each, descriptor):
                copies.add(each)
        except OSError:
            pass
    return list(copies)
