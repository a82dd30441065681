"""A pipeline's command as a real process, which a test watches, holds or kills."""

import logging
import os
import signal
import sys
import time
from types import SimpleNamespace

from tests.cli.commands import CONTEXT, become_the_command
from workbench.cli import main
from workbench.pipelines import inputs, journal


class Process:
    """The part of Popen that the tests use. `rig` is called in the process before the command."""

    def __init__(self, words, rig=None):
        (their_input, our_input), (our_log, their_log) = CONTEXT.Pipe(False), CONTEXT.Pipe(False)
        arguments = (list(map(str, words)), dict(os.environ), their_input, their_log, rig)
        with their_input, our_input, our_log, their_log:
            self._process = CONTEXT.Process(target=_run, args=arguments)
            self._process.start()
            self.stdin = os.fdopen(os.dup(our_input.fileno()), "w")
            self.stderr = os.fdopen(os.dup(our_log.fileno()))
        self.pid, self.terminate, self.kill = (
            getattr(self._process, name) for name in ("pid", "terminate", "kill")
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.terminate()
        with self.stdin, self.stderr:
            self.stderr.read()
        self.wait()

    def wait(self):
        self._process.join()
        return self._process.exitcode


def _run(words, environment, stdin, stderr, rig):
    become_the_command(words, environment)
    os.dup2(stderr.fileno(), 2)
    sys.stdin = os.fdopen(stdin.fileno(), closefd=False)
    if rig is not None:
        rig()
    main()


def at(moment, action):
    """Do something when the command logs an event, makes a link or waits for a file to settle."""

    def act(event):
        if event == moment:
            action()
        return True

    logging.getLogger("workbench.pipelines").addFilter(lambda record: act(record.facts["event"]))
    sys.addaudithook(lambda event, _: act(event))
    inputs.time = SimpleNamespace(time=time.time, sleep=lambda _: act("settling"))


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def hold():
    """Go on at a line of input, so that no test depends on which process is faster."""
    journal.log("held")
    sys.stdin.readline()


def an_hour_ahead():
    journal.time = SimpleNamespace(time=lambda: time.time() + 3600)
