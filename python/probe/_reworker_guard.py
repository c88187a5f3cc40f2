"""The rule of all spares: whatever a spare does has to be of a kind that is known to be safe."""

from __future__ import annotations

import os
import sys
from _thread import get_ident

from _reworker_channel import Channel
from _reworker_probe import Probe, calling_module
from _reworker_setup import importing_library
from _reworker_stamps import Stamps
from _reworker_streams import HiddenStreams

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from _reworker_probe import Listeners

# The spares rely on details of the interpreter, and have been tested on these releases of CPython.
TESTED_RELEASES = [(3, minor) for minor in range(8, 16)]

# These audit events cannot make a spare differ from a cold start, or the agent follows them. What
# the boot writes to a file or a server is not judged, and stays the user's own concern.
# https://docs.python.org/3/library/audit_events.html describes each.
SAFE_EVENTS = """
    array.__new__ builtins.id code.__new__ compile exec function.__new__ import mmap.__new__ open
    pickle.find_class time.sleep cpython.run_command cpython.run_file cpython.run_module
    sys._getframe sys._getframemodulename sys.addaudithook sys.excepthook sys.unraisablehook
    sys.set_asyncgen_hooks_firstiter sys.set_asyncgen_hooks_finalizer
    fcntl.fcntl fcntl.ioctl resource.prlimit resource.setrlimit
    os.chdir os.putenv os.unsetenv os.listdir os.scandir os.walk os.fwalk
    os.mkdir os.rmdir os.remove os.rename os.link os.symlink os.truncate
    os.chmod os.chown os.utime os.getxattr os.listxattr os.setxattr
    os.posix_spawn os.system subprocess.Popen _posixsubprocess.fork_exec
    _thread.start_joinable_thread
"""
# All events whose names begin with one of these words are safe too.
SAFE_FAMILIES = (
    "ctypes glob http marshal object pathlib shutil socket sqlite3 syslog tempfile urllib"
)
# _reworker_calls.py follows a thread only if `threading` starts it, and sets its profiler.
SAFE_IN_THREADING = ("_thread.start_new_thread", "sys.setprofile")
# Any other event is refused. These common ones are told in plain words.
IN_WORDS = {
    "builtins.breakpoint": "it has a breakpoint",
    "builtins.input": "it asks for input",
    "os.fork": "it forks",
    "sys.setprofile": "it sets a profiler",
}


class Guard:
    """Follows a spare until its release. `refuse` gets the reason, before the unsafe act."""

    def __init__(
        self, probe: Probe, channel: Channel, stamps: Stamps, refuse: Callable[[str], None]
    ) -> None:
        if build := untested_build():
            channel.end("refused", f"spares have not been tested on {build}")
        self._probe, self._channel, self._refuse = probe, channel, refuse
        self._streams = HiddenStreams(probe.stem)
        # The module is taken out again, or the worker could tell that it has been imported.
        self._resource = __import__("resource")
        del sys.modules["resource"]
        self._children_usage, self._known_children = self._usage_of_children(), 0
        # A thread is in here while it runs the agent's code, which is no part of the boot.
        self.threads_in_agent: set[int] = set()
        self.main_thread = get_ident()
        self._listeners: list[Listeners] = []
        probe.known_events.update(SAFE_EVENTS.split())
        self.on(
            {
                "unknown": self._on_unknown,
                "read": stamps.add,
                "list": stamps.on_list,
                "write": stamps.on_create,
                "os.mkdir": stamps.on_create,
                "start": self._on_start,
                "socket.bind": self._on_bind,
                "tempfile.mkdtemp": self._on_temporary,
                "tempfile.mkstemp": self._on_temporary,
            }
        )

    def on(self, listeners: Listeners) -> None:
        """Listens to what the boot does, until the release."""
        self._listeners.append({key: self._unless_busy(each) for key, each in listeners.items()})
        self._probe.on(self._listeners[-1])

    def look(self, library: str = "") -> None:
        """Looks for the traces of acts that have no audit event, and ends the spare at one."""
        if (usage := self._usage_of_children()) != self._children_usage:
            self._children_usage, self._known_children = usage, self._known_children - 1
        if self._known_children < 0:
            self._channel.end("refused", "it runs a program that may read any file", library)
        if why := self._streams.why_broken():
            self._channel.end("refused", why, library)

    def release(self) -> None:
        self._probe.known_events.clear()
        for listeners in self._listeners:
            self._probe.off(listeners)
        self._streams.release()

    def _unless_busy(self, listener: Callable[..., object]) -> Callable[..., None]:
        def listen(*arguments: object) -> None:
            if (thread := get_ident()) not in self.threads_in_agent:
                self.threads_in_agent.add(thread)
                try:
                    listener(*arguments)
                finally:
                    self.threads_in_agent.discard(thread)

        return listen

    def _usage_of_children(self) -> object:
        """This grows whenever a child has ended, however it was started."""
        return self._resource.getrusage(self._resource.RUSAGE_CHILDREN)

    def _on_unknown(self, event: str) -> None:
        if event.partition(".")[0] in SAFE_FAMILIES.split():
            self._probe.known_events.add(event)
        elif event not in SAFE_IN_THREADING or calling_module() != "threading":
            self._refuse(IN_WORDS.get(event, f"it calls {event}"))

    def _on_start(self, argv: list[str], _env: object) -> None:
        self.look(library := importing_library())
        self._known_children += 1
        # reworker knows which programs are harmless, and ends the spare at any other.
        self._channel.say("starts", library, *argv)

    def _on_bind(self, _socket: object, address: str | bytes | tuple[object, ...]) -> None:
        # Port 0 takes nothing from the running worker. urllib3 binds it to test for IPv6.
        if not isinstance(address, tuple) or address[1]:
            self._refuse(f"it listens on {address!r}")

    def _on_temporary(self, path: str) -> None:
        # A discarded spare runs no exit handlers, so reworker removes these for it.
        if not os.path.lexists(path):
            self._channel.say("temporary", os.path.abspath(os.fsdecode(path)))


def untested_build() -> str | None:
    release = "{} {}.{}".format(sys.implementation.name, *sys.version_info)
    if "t" in sys.abiflags:
        return f"the free-threaded build of {release}"
    is_tested = sys.implementation.name == "cpython" and sys.version_info[:2] in TESTED_RELEASES
    return None if is_tested else release
