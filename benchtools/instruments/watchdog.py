"""A small process that turns RF off if its parent is killed outright.

It reads the sources from its standard input and then waits there. A parent that has turned RF off says so;
the pipe closing without that word means that the parent is dead.
"""

import contextlib
import dataclasses
import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchtools.errors import BenchError, BenchtoolsError
from benchtools.instruments.clock import RealClock
from benchtools.instruments.session import Address, Session
from benchtools.instruments.switch import RfSwitch

_KEEP_TRYING_S = 15.0
_TIMEOUT_S = 1.0


class Watchdog:
    def __init__(self) -> None:
        """It is detached, so that it outlives the console and is deaf to Ctrl-C."""
        detached: dict[str, Any] = {"start_new_session": True}
        if sys.platform == "win32":
            detached = {"creationflags": subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP}
        search = [str(Path(__file__).resolve().parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(search)},
            **detached,
        )

    def arm(self, switches: Sequence[tuple[RfSwitch, list[str]]]) -> None:
        """Each with the commands to send once it is off."""
        targets = [[dataclasses.asdict(s.session.address), s.command, s.query, after] for s, after in switches]
        self._tell(json.dumps(targets))
        assert self._process.stdout
        if not self._process.stdout.readline():
            raise BenchError("The watchdog process did not start, so RF was not turned on. Reinstall benchtools.")

    def dismiss(self, rf_is_off: bool) -> None:
        """Unless RF is known to be off, it goes on trying after we have gone."""
        if rf_is_off:
            self._tell("done")
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            pipe.close()
        if rf_is_off:
            self._process.kill()
            self._process.wait()

    def _tell(self, line: str) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.write(line.encode() + b"\n")


def _turn_off(target: list[Any]) -> None:
    address, command, query, after = target
    session = Session("source", Address(**address | {"timeout_s": _TIMEOUT_S}), RealClock(), lambda *_: None)
    deadline_s = time.monotonic() + _KEEP_TRYING_S
    while time.monotonic() < deadline_s:
        try:
            RfSwitch("source", session, command, query).off()
            for each in after:
                session.write(each)
            break
        except BenchtoolsError:
            time.sleep(0.2)
    session.close()


def main() -> None:
    if not (line := sys.stdin.readline()).startswith("["):
        return
    with contextlib.suppress(OSError):
        print("armed", flush=True)
    if sys.stdin.readline().strip() != "done":
        targets = json.loads(line)
        with ThreadPoolExecutor(len(targets)) as pool:
            pool.map(_turn_off, targets)


if __name__ == "__main__":
    main()
