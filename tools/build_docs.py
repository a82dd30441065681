"""Build the manual as a searchable site, in build/site. A broken link fails the build.

The pages keep their places in the repository, so that one relative link serves both. The references
of the Python API and the command line are generated from the code.
"""

import importlib
import inspect
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main
import yaml

from workbench.cli.app import app

ROOT = Path(__file__).resolve().parent.parent
BUILD = ROOT / "build"
# The theme keeps each cell of a table on one line, and ours hold sentences.
STYLE = """
.wy-nav-content { max-width: 60em }
.rst-content table td { white-space: normal !important }
"""


def public_packages() -> list[str]:
    """The packages whose names tests/public_api.txt pins."""
    lines = (ROOT / "tests" / "public_api.txt").read_text().splitlines()
    parents = {line.split("(")[0].split(" ")[0].rpartition(".")[0] for line in lines}
    return sorted(name for name in parents if name.startswith("workbench") and name.islower())


def api_page(name: str, homes: dict[int, str]) -> Iterator[str]:
    package = importlib.import_module(name)
    yield f"# {name}\n\n{inspect.getdoc(package)}\n"
    for key in package.__all__:
        item = getattr(package, key)
        is_code = inspect.isclass(item) or inspect.isfunction(item)
        if (home := homes.setdefault(id(item), name)) != name:
            yield f"## {key}\n\nSee [{home}]({home}.md).\n"
        else:
            yield f"::: {item.__module__}.{item.__name__}\n" if is_code else f"::: {name}.{key}\n"


def command_page(name: str, command: Any, parent: Any = None) -> Iterator[str]:
    context = command.make_context(name.split()[-1], [], parent=parent, resilient_parsing=True)
    yield f"{'##' if parent else '#'} {name}\n\n```text\n{command.get_help(context)}\n```\n"
    for word, inner in getattr(command, "commands", {}).items():
        yield from command_page(f"{name} {word}", inner, context)


def main() -> int:
    source = BUILD / "pages"
    shutil.rmtree(source, ignore_errors=True)
    for folder in ("docs", "examples", "docker"):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for file in ("README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    (source / "manual.css").write_text(STYLE)
    homes: dict[int, str] = {}
    pages = {f"{name}.md": api_page(name, homes) for name in public_packages()}
    reference = [{"Commands": "reference/commands.md"}, *(f"reference/{file}" for file in pages)]
    pages["commands.md"] = command_page("workbench", typer.main.get_command(app))
    (source / "reference").mkdir()
    for file, parts in pages.items():
        (source / "reference" / file).write_text("\n".join(parts))

    # The README's table of the manual is the site's menu, so a page that it lacks is an error.
    manual = (ROOT / "README.md").read_text().partition("## Manual")[2]
    rows = re.findall(r"(?m)^\| ([^|]+) \| (\[.+) \|$", manual)
    menu = [{f"To {job}": re.findall(r"\((docs/[^)]+)\)", links)} for job, links in rows]
    python = {
        "docstring_style": "numpy",
        "show_root_heading": True,
        "show_root_full_path": False,
        "show_source": False,
        "inherited_members": True,
        "filters": ["!^_"],
        # The types are in the signatures or in the text, and not always in both.
        "docstring_options": {"warnings": False},
    }
    settings = {
        "site_name": "OptiGraph Workbench",
        "docs_dir": "pages",
        "site_dir": "site",
        "use_directory_urls": False,
        "theme": {"name": "readthedocs", "highlightjs": False},
        "extra_css": ["manual.css"],
        "nav": ["README.md", *menu, {"Reference": reference}],
        "validation": dict.fromkeys(("omitted_files", "unrecognized_links", "anchors"), "warn"),
        "plugins": ["search", {"mkdocstrings": {"handlers": {"python": {"options": python}}}}],
    }
    (BUILD / "mkdocs.yml").write_text(yaml.safe_dump(settings))
    command = [sys.executable, "-m", "mkdocs", "build", "--strict"]
    return subprocess.run(
        command, cwd=BUILD, env={**os.environ, "PYTHONPATH": str(ROOT)}
    ).returncode


if __name__ == "__main__":
    sys.exit(main())
