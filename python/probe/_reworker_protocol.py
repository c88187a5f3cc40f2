"""Turns messages into bytes and back. docs/probe.md describes the format."""

from __future__ import annotations

from os import fsdecode, fsencode


def encode(*fields: str) -> bytes:
    # A worker may pass a NUL where none is allowed, and that must not end a field.
    return fsencode("".join(each.replace("\0", "") + "\0" for each in (str(len(fields)), *fields)))


def decode(data: bytes) -> tuple[list[list[str]], bytes]:
    """Returns the whole messages, and the bytes of one that is not whole yet."""
    fields, messages, at = fsdecode(data).split("\0"), [], 0
    while (end := at + 1 + int(fields[at] or 0)) < len(fields):
        messages.append(fields[at + 1 : end])
        at = end
    return messages, fsencode("\0".join(fields[at:]))
