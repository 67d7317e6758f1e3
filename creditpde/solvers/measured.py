"""A number or an array with its error: indexing, arithmetic, tables and plots."""

import numbers
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np

from creditpde._types import AnyArray
from creditpde.solvers import arithmetic, labels

M = TypeVar("M", bound="Measured")


def _carrying(operation: arithmetic.Operation, reflected: bool = False) -> Callable[[M, Any], M]:
    def method(self: M, other: Any) -> M:
        return cast(M, _combined(operation, *((other, self) if reflected else (self, other))))

    return method


def _comparing(relation: Callable[[Any, Any], Any]) -> Callable[["Measured", Any], Any]:
    return lambda self, other: relation(self.value, _plain(other))


class Measured:
    """What a `Result` shares with an array. It leaves out the solution, which itself gives results."""

    __slots__ = ("_axes", "_error", "_quantity", "_value", "records")

    def __init__(self, value: Any, error: Any = 0.0) -> None:
        if type(value) is list or type(value) is tuple:
            value, error = np.array(value, float), np.array(error, float) + np.zeros(np.shape(value))
        self._value, self._error = value, error
        # What the solves behind it left for `diagnostics`.
        self.records: Sequence[Any] = ()
        self._axes: labels.Axes = ()
        self._quantity = "value"

    @property
    def value(self) -> Any:
        """The number, or an array with an entry for each maturity, point or component."""
        return self._value

    @property
    def error(self) -> Any:
        """The estimate of each value's distance from the truth, in the value's own unit."""
        return self._error

    def to_pandas(self) -> Any:
        """Give the result as a table. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            It has the columns "value" and "error". Its index has the maturities, and any states, ratings or components.
        """
        return labels.as_frame(*self._labelled())

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the values against the maturities, or whatever else the first axis is, in a band of their error.

        Parameters
        ----------
        **style
            Passed on to Matplotlib's `plot`, such as `label` or `color`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return labels.draw_lines(*self._labelled(), self._quantity, ax, style)

    def _repr_html_(self) -> str:
        return labels.as_html(*self._labelled(), self._quantity)

    def _labelled(self) -> tuple[AnyArray, AnyArray, labels.Axes]:
        value = np.asarray(self._value, float)
        return value, self._error + np.zeros(value.shape), labels.or_numbered(self._axes, value.shape)

    def __len__(self) -> int:
        if not np.ndim(self._value):
            raise TypeError("this result holds one value, so it has no length and no parts: use .value and .error")
        return len(self._value)

    def __getitem__(self, key: Any) -> Self:
        len(self)
        if isinstance(key, str):
            raise IndexError(f"a result is indexed by position: for a label, use .to_pandas().loc[{key!r}]")
        value, error = self._value[key], np.broadcast_to(self._error, self._value.shape)[key]
        part = type(self)(value, error.copy()) if np.ndim(value) else type(self)(float(value), float(error))
        part.records = self.records
        return with_axes(part, self._axes and labels.after_indexing(self._axes, key), self._quantity)

    def __iter__(self) -> Iterator[Self]:
        return map(self.__getitem__, range(len(self)))

    __add__, __radd__ = _carrying(arithmetic.add), _carrying(arithmetic.add, True)
    __sub__, __rsub__ = _carrying(arithmetic.subtract), _carrying(arithmetic.subtract, True)
    __mul__, __rmul__ = _carrying(arithmetic.multiply), _carrying(arithmetic.multiply, True)
    __matmul__, __rmatmul__ = _carrying(arithmetic.matmul), _carrying(arithmetic.matmul, True)
    __truediv__, __rtruediv__ = _carrying(arithmetic.divide), _carrying(arithmetic.divide, True)
    __pow__, __rpow__ = _carrying(arithmetic.power), _carrying(arithmetic.power, True)
    __lt__, __le__, __gt__, __ge__ = map(_comparing, (operator.lt, operator.le, operator.gt, operator.ge))

    def __neg__(self) -> Self:
        return self._alike(-self._value)

    def __pos__(self) -> Self:
        return self

    def __abs__(self) -> Self:
        return self._alike(abs(self._value))

    def _alike(self, value: Any) -> Self:
        result = type(self)(value, self._error)
        result.records = self.records
        return with_axes(result, self._axes)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        """So that an array on the left of an operator carries the error too."""
        if method == "__call__" and not options and ufunc in arithmetic.OF_UFUNC:
            found = _combined(arithmetic.OF_UFUNC[ufunc], *inputs)
            if found is not NotImplemented:
                return found
        if any(isinstance(each, Measured) for each in options.get("out", ())):
            return NotImplemented
        return getattr(ufunc, method)(*map(_plain, inputs), **options)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """An array less a result can then be used as an array can, as in (exact - result).max()."""
            if name.startswith("_") or hasattr(type(self), name) or not hasattr(np.ndarray, name):
                raise AttributeError(f"'Result' object has no attribute {name!r}", name=name, obj=self)
            return getattr(np.asarray(self._value), name)

    def __bool__(self) -> bool:
        return True

    def __float__(self) -> float:
        if np.size(self._value) != 1:
            raise TypeError(f"this result holds {np.size(self._value)} values: use .value")
        return float(np.ravel(self._value)[0])

    def __round__(self, digits: int | None = None) -> Any:
        return np.round(self._value, digits or 0) if np.ndim(self._value) else round(self._value, digits)

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> AnyArray:
        return np.array(self._value, dtype=dtype)

    def __repr__(self) -> str:
        if not np.ndim(self._value):
            return f"Result(value={float(self._value)!r}, error={self._error:.1e})"
        errors = np.array2string(self._labelled()[1], separator=", ", formatter={"float_kind": lambda e: f"{e:.1e}"})
        return f"Result(value={np.array2string(np.asarray(self._value), separator=', ', precision=12)}, error={errors})"


def with_axes(result: M, axes: labels.Axes, quantity: str = "value") -> M:
    result._axes, result._quantity = axes, quantity
    return result


def _plain(given: Any) -> Any:
    return given.value if isinstance(given, Measured) else given


def _combined(operation: arithmetic.Operation, *operands: Any) -> Any:
    """NotImplemented unless each operand is a result, a real number or an array of them."""
    balls, results = [], []
    for each in operands:
        if isinstance(each, Measured):
            results.append(each)
            balls.append((each.value, each.error))
        elif isinstance(each, numbers.Real):
            balls.append((float(each), 0.0))
        elif isinstance(each, list | tuple | np.ndarray) and np.asarray(each).dtype.kind in "fiub":
            balls.append((np.asarray(each, float), _errors_within(each)))
        else:
            return NotImplemented
    if operation is not arithmetic.matmul:
        labels.check_aligned([each._axes for each in results])
    found = type(results[0])(*operation(*balls))
    found.records = list({id(record): record for each in results for record in each.records}.values())
    if operation is not arithmetic.matmul:
        found._axes = labels.shared([each._axes for each in results], np.shape(found.value))
    return found


def _errors_within(given: Any) -> Any:
    """Of a list that may hold results."""
    if isinstance(given, list | tuple):
        return np.array([_errors_within(each) for each in given])
    return np.zeros(np.shape(given)) + (given.error if isinstance(given, Measured) else 0.0)
