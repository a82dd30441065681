"""Secure dispatch: a dispatch that withstands the loss of any one of some branches.

Listed outages are built in full (`networks`). Under ``contingencies=all``, `screening` builds only
the flows that bind, from the distribution factors of `factors`, and `secured` holds every solve
to the rest.
"""

from .outages import add_security
from .report import contingency_table
from .screening import secured

__all__ = ["add_security", "contingency_table", "secured"]
