"""Compile the solver ahead of its first use. With --all-processors, for an image that travels."""

import argparse

from ...native.kernels import prepare, processors
from . import solver  # noqa: F401 (it declares the kernels)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all-processors", action="store_true")
    for processor in processors() if parser.parse_args().all_processors else [None]:
        prepare(processor=processor)
