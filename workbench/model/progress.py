"""What long work tells its caller while it runs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Progress:
    """The phase under way and, in a solve, the figures of its latest iteration."""

    phase: str
    iteration: int | None = None
    figures: Mapping[str, float] = field(default_factory=dict)


Reporter = Callable[[Progress], None]
