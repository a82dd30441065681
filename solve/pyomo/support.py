"""What both directions of the conversion need."""

from collections.abc import Iterable, Iterator

import numpy as np

from workbench.model.arrays import Ints


class Names:
    """Hands out each name once, numbering the ones that are asked for again."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._counts = dict.fromkeys(taken, 1)

    def __contains__(self, name: str) -> bool:
        return name in self._counts

    def claim(self, wanted: str) -> str:
        """Return a name like the wanted one that is not yet taken, and take it."""
        name = wanted
        while name in self._counts:
            self._counts[wanted] += 1
            name = f"{wanted}_{self._counts[wanted]}"
        self._counts[name] = 1
        return name


def members_by_label(labels: Ints) -> Iterator[tuple[int, Ints]]:
    """Each label that occurs, in rising order, with the positions that carry it."""
    order = np.argsort(labels, kind="stable")
    found, firsts = np.unique(labels[order], return_index=True)
    return zip(found.tolist(), np.split(order, firsts[1:]), strict=False)
