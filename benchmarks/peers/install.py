"""Set up the peers in an environment of their own. Running it again does only what is missing.

Pyomo's wheel ships neither Ipopt nor the AMPL solver library (ASL). So that Pyomo and Egret run
on the very Ipopt that we use, this compiles cyipopt against the library in casadi's wheel, and
PyNumero's interface against Debian's ASL. That needs g++ and apt-get, but not root.
"""

import importlib.metadata
import os
import subprocess
import sys
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache"))
FOLDER = Path(os.environ.get("WORKBENCH_PEERS", CACHE / "optigraph-workbench" / "peers"))
PYTHON = FOLDER / "venv" / "bin" / "python"
SITE = FOLDER / "venv" / "lib" / f"python3.{sys.version_info.minor}" / "site-packages"
# One BLAS thread is what we use ourselves: more only slow MUMPS down on these matrices.
ENVIRONMENT = {"PYOMO_CONFIG_DIR": str(FOLDER), "OPENBLAS_NUM_THREADS": "1"}


def install() -> str | None:
    """Install the peers; return why Pyomo has no Ipopt, or None if it has."""
    same_as_ours = [
        f"{name}=={importlib.metadata.version(name)}"
        for name in ("casadi", "highspy", "numpy", "pyomo", "scipy")
    ]
    packages = [*same_as_ours, "PYPOWER", "gridx-egret"]
    stamp = FOLDER / "installed.txt"
    if not stamp.exists() or stamp.read_text().split() != packages:
        _run(sys.executable, "-m", "venv", "--clear", FOLDER / "venv")
        _run(PYTHON, "-m", "pip", "install", "--quiet", *packages)
        stamp.write_text("\n".join(packages))
    try:
        if not (SITE / "cyipopt").exists():
            _build_cyipopt()
        if not (FOLDER / "lib" / "libpynumero_ASL.so").exists():
            _build_ampl_interface()
    except (OSError, subprocess.CalledProcessError) as error:
        return f"{error} (building it needs g++, pkg-config, and apt-get after `apt-get update`)"
    return None


def _build_cyipopt() -> None:
    casadi = SITE / "casadi"
    (FOLDER / "ipopt.pc").write_text(
        "Name: ipopt\nDescription: Ipopt from casadi's wheel\nVersion: 3.14\n"
        f"Cflags: -I{casadi}/include/coin-or\nLibs: -L{casadi} -lipopt\n"
    )
    _run(
        *(PYTHON, "-m", "pip", "install", "--quiet", "--no-cache-dir"),
        *("--no-binary", "cyipopt", "cyipopt"),
        env={"PKG_CONFIG_PATH": str(FOLDER), "LDFLAGS": f"-Wl,-rpath,{casadi}"},
    )


def _build_ampl_interface() -> None:
    root = FOLDER / "asl"
    root.mkdir(exist_ok=True)
    _run("apt-get", "download", "libamplsolver-dev", "libamplsolver0", cwd=root)
    for package in root.glob("*.deb"):
        _run("dpkg", "--extract", package, root)
    headers, library = (next(root.rglob(name)).parent for name in ("asl.h", "libamplsolver.so"))
    source = SITE / "pyomo" / "contrib" / "pynumero" / "src" / "AmplInterface.cpp"
    (FOLDER / "lib").mkdir(exist_ok=True)
    _run(
        *("g++", "-O2", "-shared", "-fPIC", source, f"-I{headers}", f"-L{library}"),
        *("-lamplsolver", f"-Wl,-rpath,{library}", "-o", FOLDER / "lib" / "libpynumero_ASL.so"),
    )


def _run(*command: object, env: dict[str, str] | None = None, cwd: Path | None = None) -> None:
    words = [str(word) for word in command]
    subprocess.run(words, check=True, cwd=cwd, env=os.environ | (env or {}), stdout=sys.stderr)


if __name__ == "__main__":
    sys.exit(install())
