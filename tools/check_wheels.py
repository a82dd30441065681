"""Check that every dependency has a wheel for each platform and Python that we claim.

    python tools/check_wheels.py

It resolves the dependencies with uv, from wheels alone, and installs nothing. docs/installing.md
states the same platforms.
"""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent / "pyproject.toml"
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
# Each platform, by uv's name, with the extras that it can have.
PLATFORMS = {
    "x86_64-manylinux_2_28": ("pglib", "mpich", "scip", "kahypar"),
    "aarch64-manylinux_2_28": ("pglib", "mpich", "scip", "kahypar"),
    "aarch64-apple-darwin": ("pglib", "mpich", "scip", "kahypar"),
}
MACOS = "15.0"


def complaint(platform: str, python: str) -> str:
    """Return why the dependencies cannot be had as wheels, or nothing if they can."""
    command = [sys.executable, "-m", "uv", "pip", "compile", str(PROJECT), "--quiet"]
    command += ["--only-binary=:all:", "--python-platform", platform, "--python-version", python]
    command += [f"--extra={extra}" for extra in PLATFORMS[platform]]
    environment = {**os.environ, "MACOSX_DEPLOYMENT_TARGET": MACOS}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    return " ".join(done.stderr.split()) or "uv failed" if done.returncode else ""


def main() -> int:
    claims = list(product(PLATFORMS, PYTHONS))
    with ThreadPoolExecutor(2) as threads:
        complaints = list(threads.map(lambda claim: complaint(*claim), claims))
    for (platform, python), text in zip(claims, complaints, strict=True):
        print(f"{platform}, Python {python}: {text or 'all wheels exist'}")
    return int(any(complaints))


if __name__ == "__main__":
    sys.exit(main())
