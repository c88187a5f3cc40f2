"""Compares the code that a spare has loaded from a file with that of the saved file.

Code that has never run has left no trace. So if only such code differs, giving each function its
new code has the same result as a cold start.
"""

from __future__ import annotations

import sys

from _reworker_channel import Stale

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Container
    from types import CodeType

CODE = type((lambda: None).__code__)
IS_FUNCTION, TAKES_ARGS, TAKES_KEYWORDS, HAS_DOCSTRING = 0x1, 0x4, 0x8, 0x4000000
# From Python 3.13 on, the body of a class stores these two attributes. They depend on the place of
# the class in its file and on the bodies of its methods, so an edit has to update them.
CLASS_FACTS = ("__firstlineno__", "__static_attributes__")


class Edit:
    """Raises `Stale` unless the edit can be applied. Code objects are known by their ids."""

    def __init__(
        self,
        path: str,
        old: CodeType,
        new: CodeType,
        ran: Container[int],
        inspected: Container[int],
    ) -> None:
        self.swaps: dict[int, CodeType] = {}
        # The edit is right only as long as none of this old code has run.
        self.unrun: set[int] = set()
        # These are the new CLASS_FACTS of each class. The key is its first line before the edit.
        self.class_facts: dict[object, dict[str, object]] = {}
        self._path, self._ran, self._inspected = path, ran, inspected
        self._pair(old, new)

    def _pair(self, old: CodeType, new: CodeType) -> None:
        name = getattr(old, "co_qualname", old.co_name)
        is_function = bool(old.co_flags & IS_FUNCTION)
        if id(old) in self._inspected and old != new:
            raise Stale(
                self._path, f"has changed or moved {name}, whose code was inspected at boot"
            )
        if head_of(old) != head_of(new) or self.swaps.setdefault(id(old), new) is not new:
            what = (
                f"the signature, docstring or closure of {name}"
                if is_function
                else "more than function bodies"
            )
            raise Stale(self._path, f"has changed {what}")
        if is_function and id(old) not in self._ran:
            self.unrun.add(id(old))
            return
        if body_of(old) != body_of(new) and not self._pair_class(old, new):
            what = f"{name}, which runs at boot" if is_function else "more than function bodies"
            raise Stale(self._path, f"has changed {what}")
        for old_inner, new_inner in zip(inner_code(old), inner_code(new)):
            self._pair(old_inner, new_inner)

    def _pair_class(self, old: CodeType, new: CodeType) -> bool:
        """Says whether both are the body of one class, and differ only in its CLASS_FACTS."""
        if sys.version_info < (3, 13) or old.co_flags & IS_FUNCTION:
            return False
        (old_body, old_facts), (new_body, new_facts) = instructions_of(old), instructions_of(new)
        self.class_facts[old_facts.get("__firstlineno__")] = new_facts
        return "__firstlineno__" in old_facts and old_body == new_body


def head_of(code: CodeType) -> object:
    """Returns all that a function shows of itself before it is called."""
    count = (
        code.co_argcount
        + code.co_kwonlyargcount
        + bool(code.co_flags & TAKES_ARGS)
        + bool(code.co_flags & TAKES_KEYWORDS)
    )
    first = code.co_consts[0] if code.co_consts and code.co_flags & IS_FUNCTION else None
    is_docstring = isinstance(first, str) and (
        sys.version_info < (3, 14) or code.co_flags & HAS_DOCSTRING
    )
    arguments = code.co_varnames[:count], code.co_argcount, code.co_posonlyargcount
    return code.co_name, code.co_flags, code.co_freevars, arguments, first if is_docstring else None


def body_of(code: CodeType) -> object:
    """Returns what the code does, without its line numbers and without the code nested in it."""
    names = code.co_names, code.co_varnames, code.co_cellvars
    return (
        code.co_code,
        names,
        [spell(each) for each in code.co_consts],
        getattr(code, "co_exceptiontable", None),
    )


def instructions_of(code: CodeType) -> tuple[object, dict[str, object]]:
    """Returns what the body of a class does, and apart from that its CLASS_FACTS.

    A new line number shifts the indexes of the constants, so this compares their values.
    """
    import dis

    body: list[tuple[str, str]] = []
    facts: dict[str, object] = {}
    loaded = None
    for each in dis.get_instructions(code):
        is_constant = body and body[-1][0] in ("LOAD_CONST", "LOAD_SMALL_INT")
        if each.opname == "STORE_NAME" and each.argval in CLASS_FACTS and is_constant:
            facts[each.argval] = loaded
            body.pop()
        body.append((each.opname, spell(each.argval)))
        loaded = each.argval
    return (body, getattr(code, "co_exceptiontable", None)), facts


def spell(constant: object) -> str:
    """Unlike `==`, this tells 1 from True and from 1.0."""
    if isinstance(constant, frozenset):
        return f"frozenset({sorted(map(spell, constant))})"
    return "<code>" if isinstance(constant, CODE) else repr(constant)


def inner_code(code: CodeType) -> list[CodeType]:
    return [each for each in code.co_consts if isinstance(each, CODE)]
