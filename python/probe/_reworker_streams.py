"""Keeps a spare away from the terminal, and passes on what it has printed at its release."""

from __future__ import annotations

import os
import sys

# These are ENOENT, for the missing log, and ENOSPC. Importing `errno` would show in sys.modules.
FULL_DISK_ERRORS = (2, 28)


class HiddenStreams:
    def __init__(self, stem: str) -> None:
        self._stem, self._streams = stem, [sys.stdin, sys.stdout, sys.stderr]
        self._originals = [os.dup(number) for number in range(3)]
        for number, stream in enumerate(self._streams):
            # Libraries choose their colours at import, so they still have to see a terminal.
            if stream.isatty():
                vars(stream)["isatty"] = lambda: True
            path = f"{stem}.{number}"
            stand_in = os.open(path, os.O_RDWR | os.O_APPEND | os.O_CREAT | os.O_EXCL, 0o600)
            os.unlink(path)
            os.dup2(stand_in, number)
            os.close(stand_in)
        self._stand_ins = [os.fstat(number) for number in range(3)]

    def why_broken(self) -> str | None:
        """Says why the streams could not be given back as they would be in a cold start."""
        try:
            for stream in self._streams:
                stream.flush()
            if all(map(os.path.samestat, self._stand_ins, map(os.fstat, range(3)))):
                # The probe removes its log when it cannot write to it.
                os.stat(self._stem + ".log")
                return None
        except (OSError, ValueError) as error:
            if getattr(error, "errno", None) in FULL_DISK_ERRORS:
                return "the temporary folder is full"
        return "it closes or replaces a standard stream"

    def release(self) -> None:
        for number, stream in enumerate(self._streams):
            printed = os.pread(number, os.fstat(number).st_size, 0)
            for copy in copies_of(number):
                os.dup2(self._originals[number], copy, os.get_inheritable(copy))
            os.close(self._originals[number])
            vars(stream).pop("isatty", None)
            while printed:
                printed = printed[os.write(number, printed) :]


def copies_of(descriptor: int) -> set[int]:
    """Finds the descriptor and its duplicates. A log handler for /dev/stdout has one."""
    copies = {descriptor}
    for each in map(int, os.listdir("/dev/fd") if os.path.isdir("/dev/fd") else ()):
        try:
            copies |= {each} if os.path.sameopenfile(each, descriptor) else set()
        except OSError:
            pass
    return copies
