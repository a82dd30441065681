"""Running the `workbench` command as a user does."""

import json
import subprocess
import sys

WORKBENCH = [sys.executable, "-m", "workbench"]


def command(*arguments, code=0, **options):
    """Run a command, and check its exit code and that it printed no traceback."""
    done = subprocess.run(
        [*WORKBENCH, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == code, done.stderr
    return done


def command_json(*arguments, **options):
    """The strict JSON document of a command."""

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(command(*arguments, "--json", **options).stdout, parse_constant=refuse)
