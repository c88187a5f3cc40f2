"""Applies an edit to a module that a spare has loaded."""

from __future__ import annotations

from _reworker_calls import Calls
from _reworker_channel import Stale
from _reworker_edit import Edit, inner_code
from _reworker_heap import Heap

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from types import CodeType, FunctionType


class LoadedModule:
    def __init__(self, path: str, code: CodeType, namespace: dict[str, object]) -> None:
        self._path = path
        self._code = code
        self._namespace = namespace
        self._source = self._read()

    def update(self, calls: Calls, heap: Heap, inspected: dict[int, CodeType]) -> None:
        """Makes the module match its file, or raises `Stale`, after which the spare is useless."""
        old, source = self._code, self._read()
        if self._compile_quietly(self._source) != old:
            raise Stale(
                self._path,
                "is not what the spare runs: an import hook or old bytecode came between",
            )
        if source == self._source:
            return
        new = compile(source, old.co_filename, "exec", dont_inherit=True)
        edit = Edit(self._path, old, new, calls.ran(), inspected)
        for function in self._functions(heap):
            function.__code__ = edit.swaps.get(id(function.__code__), function.__code__)
        self._update_classes(edit)
        ran = calls.ran()
        if not edit.unrun.isdisjoint(ran):
            raise Stale(self._path, "is in use by a thread of the spare")
        for known in (ran, inspected):
            known.update((id(code), code) for old_id, code in edit.swaps.items() if old_id in known)
        self._code, self._source = new, source

    def _functions(self, heap: Heap) -> list[FunctionType]:
        """Finds the module's functions. A call that is under way cannot be given new code."""
        if not heap.walk():
            raise Stale(
                self._path, "has changed, and the boot has hidden its functions by gc.freeze()"
            )
        if not set(ids_in(self._code)).isdisjoint(map(id, heap.running())):
            raise Stale(self._path, "has changed while the spare is in the middle of its code")
        return [each for each in heap.functions if each.__globals__ is self._namespace]

    def _update_classes(self, edit: Edit) -> None:
        for kind in subclasses() if edit.class_facts else ():
            names = vars(kind)
            if names.get("__module__") == self._namespace.get("__name__"):
                for name, value in edit.class_facts.get(names.get("__firstlineno__"), {}).items():
                    type.__setattr__(kind, name, value)

    def _read(self) -> bytes:
        with open(self._path, "rb") as file:
            return file.read()

    def _compile_quietly(self, source: bytes) -> CodeType:
        import warnings

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return compile(source, self._code.co_filename, "exec", dont_inherit=True)


def ids_in(code: CodeType) -> Iterator[int]:
    yield id(code)
    for inner in inner_code(code):
        yield from ids_in(inner)


def subclasses() -> list[type]:
    found: dict[int, type] = {}
    waiting: list[type] = [object]
    while waiting:
        below: list[type] = type.__subclasses__(waiting.pop())
        for kind in below:
            if id(kind) not in found:
                found[id(kind)] = kind
                waiting.append(kind)
    return list(found.values())
