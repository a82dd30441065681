"""Run KaHyPar once, as a script: a JSON request on standard input, the parts on the last line."""

import json
import sys
import tempfile
from pathlib import Path

_OBJECTIVES = {"cut": ("cut", "kway_fm"), "connectivity": ("km1", "kway_fm_km1")}


def main() -> None:
    import kahypar

    request = json.load(sys.stdin)
    objective, refiner = _OBJECTIVES[request["objective"]]
    settings = Path(__file__).with_name("kahypar.ini").read_text(encoding="utf-8")
    context = kahypar.Context()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kahypar.ini")
        path.write_text(f"{settings}objective={objective}\nr-type={refiner}\n", encoding="utf-8")
        context.loadINIconfiguration(str(path))
    context.setK(request["parts"])
    context.setEpsilon(request["imbalance"])
    context.setSeed(request["seed"])
    context.suppressOutput(True)

    count = len(request["node_weights"])
    hypergraph = kahypar.Hypergraph(
        count,
        len(request["edge_weights"]),
        request["starts"],
        request["pins"],
        request["parts"],
        request["edge_weights"],
        request["node_weights"],
    )
    kahypar.partition(hypergraph, context)
    sys.stdout.write("\n" + json.dumps([hypergraph.blockID(node) for node in range(count)]))


if __name__ == "__main__":
    main()
