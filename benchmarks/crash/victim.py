"""A command in a process that can be held at each of its steps, and killed.

On the embedded store a step is a file that is created, renamed or removed, which is how the engine
moves through a commit: the kernel stops the process as it does so. Between two steps, the kernel
can stop it at each write. On Neo4j a step is the moment before or after a transaction's commit.
"""

import fcntl
import os
import signal
import sys
import tempfile
import traceback
from contextlib import ExitStack
from pathlib import Path

from workbench.cli import main
from workbench.store import rebuild, server

_STEPS = fcntl.DN_CREATE | fcntl.DN_DELETE | fcntl.DN_RENAME


class Victim:
    """It is forked, since importing the libraries would take longer than any of the commands."""

    def __init__(self, stage, command, *, stepwise):
        self.code = None
        self._stack = ExitStack()
        self._folders = [stage.output]
        if stage.store.engine == "embedded":
            self._folders += [Path(stage.store.address), Path(stage.store.address, "payloads")]
            self._folders[-1].mkdir(parents=True, exist_ok=True)
        self.log = stage.folder / "victim.log"
        stage.store.close()
        sys.stdout.flush()
        self._pid = os.fork()
        if self._pid == 0:
            self._run(stage, command, stepwise)
        self._wait()
        if stepwise:
            self._stop_at(_STEPS)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self._stack.close()

    def resume(self):
        """Let it run."""
        os.kill(self._pid, signal.SIGCONT)

    def advance(self):
        """Let it run to its next stop. False if it ends instead."""
        self.resume()
        return self._wait()

    def stop_at_writes(self):
        """From now on each write to a file is a stop too."""
        self._stop_at(fcntl.DN_MODIFY)

    def kill(self):
        """End it with SIGKILL. False if it had ended by itself."""
        if self.code is None:
            os.kill(self._pid, signal.SIGKILL)
            while self._wait():
                pass
        return self.code == -signal.SIGKILL

    def _wait(self):
        status = os.waitpid(self._pid, os.WUNTRACED)[1]
        if not os.WIFSTOPPED(status):
            self.code = os.waitstatus_to_exitcode(status)
        return self.code is None

    def _stop_at(self, events):
        for folder in self._folders:
            descriptor = os.open(folder, os.O_RDONLY)
            self._stack.callback(os.close, descriptor)
            fcntl.fcntl(descriptor, fcntl.F_SETOWN, self._pid)
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGSTOP)
            fcntl.fcntl(descriptor, fcntl.F_NOTIFY, events | fcntl.DN_MULTISHOT)

    def _run(self, stage, command, stepwise):
        code = 0
        try:
            os.chdir(stage.folder)
            sys.stdout = sys.stderr = self.log.open("w", buffering=1)
            for descriptor in (1, 2):
                os.dup2(sys.stdout.fileno(), descriptor)
            tempfile.tempdir = str(stage.folder)
            os.environ["WORKBENCH_STORE"] = stage.store.address
            sys.argv = ["workbench", *command.arguments(stage.store.address)]
            if command.rebuilds:
                rebuild.FEWEST_ELEMENTS = 1
            if stepwise:
                _stop_around_commits()
            _stop()
            main()
        except SystemExit as ending:
            code = ending.code or 0
        except BaseException:
            code = 1
            traceback.print_exc()
        finally:
            os._exit(code)


def _stop():
    signal.raise_signal(signal.SIGSTOP)


def _stop_around_commits():
    commit = server.ServerSession.commit

    def stopping(session, work):
        outcome = commit(session, lambda transaction: (work(transaction), _stop())[0])
        _stop()
        return outcome

    server.ServerSession.commit = stopping
