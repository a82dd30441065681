"""What a diagnosis gives back."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import pandas as pd

Severity = Literal["error", "warning", "note"]

_SHOWN_OF_A_KIND = 10


@dataclass(frozen=True)
class Finding:
    """One fact about a model.

    `nodes` are the nodes concerned, and `items` the variables, constraints and links, all by
    their full names. A relaxation has the `amount`, in `unit`, by which its items must give.
    """

    kind: str
    severity: Severity
    message: str
    nodes: tuple[str, ...] = ()
    items: tuple[str, ...] = ()
    amount: float | None = None
    unit: str = ""


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """The findings, gravest first. `status` is that of the solve, or None without one."""

    status: str | None
    summary: str
    findings: tuple[Finding, ...]

    def of_kind(self, kind: str) -> list[Finding]:
        """The findings of one kind, such as "relaxation".

        Parameters
        ----------
        kind : str
            A value of `Finding.kind`.

        Returns
        -------
        list of Finding
            In the order of `findings`.
        """
        return [finding for finding in self.findings if finding.kind == kind]

    def table(self) -> pd.DataFrame:
        """A row for each finding."""
        import pandas as pd

        columns = [field.name for field in fields(Finding)]
        return pd.DataFrame([asdict(finding) for finding in self.findings], columns=columns)

    def to_dict(self) -> dict[str, Any]:
        """The whole diagnosis as plain data."""
        return {**asdict(self), "findings": [asdict(finding) for finding in self.findings]}

    def __repr__(self) -> str:
        lines = [self.summary, *([""] if self.findings else [])]
        for kind in dict.fromkeys(finding.kind for finding in self.findings):
            alike = self.of_kind(kind)
            lines += [f"{one.severity:<8} {one.message}" for one in alike[:_SHOWN_OF_A_KIND]]
            if len(alike) > _SHOWN_OF_A_KIND:
                lines.append(f"{'':<8} ... and {len(alike) - _SHOWN_OF_A_KIND:,} more like these")
        return "\n".join(lines)
