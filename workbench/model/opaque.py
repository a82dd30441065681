"""What NumPy gets when it converts an array expression."""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from workbench.model.arrays import Shape
from workbench.model.errors import ModelError
from workbench.model.template import BINARY, UNARY

_ARITHMETIC = ("add", "sub", "mul", "truediv", "pow", "matmul")
_SPECIAL = (*_ARITHMETIC, *(f"r{name}" for name in _ARITHMETIC), "neg", "abs", "float", "bool")
_COMPARISONS = ("eq", "ne", "le", "ge", "lt", "gt")


class _Element:
    """Stands for each element of an expression, and refuses any use."""

    def __init__(self) -> None:
        # Made ahead: np.dot goes on after an error, and nothing can be constructed then.
        self._error = ModelError(
            "An array expression cannot go into a NumPy array. Join a list with np.stack first, as "
            "in `np.stack([x, y]).sum()`, and write a product as `np.asarray(a) @ x` or `x @ a`."
        )

    def _refuse(self, *_: object) -> NoReturn:
        raise self._error


for _name in (*(f"__{name}__" for name in _SPECIAL + _COMPARISONS), *BINARY, *UNARY):
    setattr(_Element, _name, _Element._refuse)


class _Deferring(np.ndarray[Any, Any]):
    """SciPy leaves `matrix @ operand` to an operand that converts to an object of no dimension."""

    @property
    def ndim(self) -> int:
        return 0


def opaque_array(shape: Shape) -> NDArray[Any]:
    """Return an array of this shape, which takes no memory and whose elements refuse any use."""
    return np.broadcast_to(np.array(_Element(), object), shape).view(_Deferring)
