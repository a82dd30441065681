"""Killing commands, and checking what they leave."""

import importlib
import random
import sys
import time
from collections import Counter

from benchmarks.crash.stage import COMMANDS
from benchmarks.crash.victim import Victim
from workbench.model.errors import StoreError

_COLUMNS = (
    "steps",
    "at a step",
    "at a write",
    "at a moment",
    "undone",
    "done",
    "in part",
    "faults",
)
_MOST_WRITES = 60
# After every so many kills the command is repeated, and must then finish its work.
_REPEAT_EVERY = 10


def kill_commands(stage, names, kills, seed, faults):
    """Share `kills` among some commands. It returns a row for each, and adds to `faults`."""
    importlib.import_module("workbench.pipelines.runner")
    embedded = stage.store.engine == "embedded"
    names = [name for name in names if embedded or not COMMANDS[name].rebuilds]
    trials = [Trial(stage, name, seed, faults) for name in names]
    # Each step gets a kill if there are enough. A fifth at least comes at random moments.
    steps = [(trial, step) for trial in trials for step in range(trial.counts["steps"])]
    rng = random.Random(seed)
    chosen = rng.sample(steps, min(len(steps), kills * 4 // 5))
    for number in range(kills):
        if number < len(chosen):
            chosen[number][0].kill_at_step(chosen[number][1])
        elif embedded and number % 3 == 0:
            trials[number // 3 % len(trials)].kill_at_write()
        else:
            trials[number % len(trials)].kill_at_moment()
        if number % 50 == 49:
            print(f"{number + 1} kills, {len(faults)} faults", file=sys.stderr, flush=True)
    return [{"command": t.name} | {key: t.counts[key] for key in _COLUMNS} for t in trials]


class Trial:
    """One command. It is first run to its end, to learn its steps, its time and its outcome."""

    def __init__(self, stage, name, seed, faults):
        self.name = name
        self.counts = Counter()
        self._stage = stage
        self._command = COMMANDS[name]
        self._rng = random.Random(f"{seed} {name}")
        self._faults = faults
        stage.reset(self._command.start)
        self._before = stage.contents()
        self._damage_before = stage.store.verify() if self._command.start == "damaged" else []
        began = time.monotonic()
        with Victim(stage, self._command, stepwise=True) as victim:
            while victim.advance():
                self.counts["steps"] += 1
        self._seconds = time.monotonic() - began
        self._after = stage.contents()
        if victim.code or self._after == self._before:
            raise RuntimeError(f"`{name}` did nothing, or failed:\n{victim.log.read_text()}")

    def kill_at_step(self, step):
        """Kill it as it takes a step, counted from 0."""
        # Steps that two threads take at once make one stop, so their count can vary a little.
        while not self._kill("at a step", f"step {step}", step):
            step -= 1

    def kill_at_write(self):
        """Kill it at one of the first writes after a random step."""
        while True:
            step = self._rng.randrange(self.counts["steps"])
            writes = round(_MOST_WRITES ** self._rng.random())
            if self._kill("at a write", f"write {writes} after step {step}", step, writes):
                return

    def kill_at_moment(self):
        """Kill it after a random time."""
        while True:
            delay = self._rng.random() * self._seconds
            self._stage.reset(self._command.start)
            with Victim(self._stage, self._command, stepwise=False) as victim:
                victim.resume()
                time.sleep(delay)
                if victim.kill():
                    break
            self._seconds = delay
        self._check("at a moment", f"{delay:.3f} s")

    def _kill(self, kind, place, step, writes=0):
        self._stage.reset(self._command.start)
        with Victim(self._stage, self._command, stepwise=True) as victim:
            if all(victim.advance() for _ in range(step + 1)) and writes:
                victim.stop_at_writes()
                all(victim.advance() for _ in range(writes))
            if not victim.kill():
                return False
        self._check(kind, place)
        return True

    def _check(self, kind, place):
        self.counts[kind] += 1
        try:
            fault = self._fault()
        except StoreError as error:
            fault = str(error)
        if fault:
            self.counts["faults"] += 1
            self._faults.append(f"{self.name}, killed at {place}: {fault}")
            print(self._faults[-1], file=sys.stderr, flush=True)

    def _fault(self):
        stage, before, after = self._stage, self._before, self._after
        if stage.store.engine == "neo4j":
            # This waits for a commit that the server is still making, and removes no fresh draft.
            stage.store.clean()
        damage, held = stage.store.verify(), stage.contents()
        if damage != (self._damage_before if held == before else []):
            return f"verify found {list(map(str, damage))}"
        keys = before.keys() | after.keys() | held.keys()
        if wrong := [key for key in keys if held.get(key) not in (before.get(key), after.get(key))]:
            return f"neither as before nor as after: {wrong}"
        outcome = "undone" if held == before else "done" if held == after else "in part"
        self.counts[outcome] += 1
        if outcome == "in part" and not self._command.itemwise:
            return "it is half done"
        if outcome != "done" and self._rng.randrange(_REPEAT_EVERY) == 0:
            with Victim(stage, self._command, stepwise=False) as victim:
                victim.advance()
            if victim.code or stage.contents() != after or stage.store.verify():
                return f"repeating it did not finish it: {victim.log.read_text()}"
        return None
