"""An installed copy does the main job away from the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_install_runs_the_main_job(way, tmp_path):
    if way == "wheel":
        # `build` goes through the source distribution, so that is tested too.
        python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this copy is not a git checkout")
    site = tmp_path / "site"
    python("-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", site, package)
    elsewhere = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    (tmp_path / "solve.py").write_text("raise SystemExit('a file of the user was imported')")

    home = python("-c", "import workbench.solve as s; print(s.__file__)", **elsewhere)
    assert Path(home.strip()).resolve().is_relative_to(site.resolve())
    job = ["run", "pglib:case14_ieee", "--store", "models", "--json"]
    run = json.loads(python(site / "bin" / "workbench", *job, **elsewhere))
    assert run["objective"] == pytest.approx(2178.1, abs=0.05)
