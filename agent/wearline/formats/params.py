"""A model's parameters as typed fields, checked here because kernels check no bounds.

    class Curve(Params):
        ages: Annotated[np.ndarray, Array("knots")]
        levels: Annotated[np.ndarray, Array("knots", 2, stored=np.float32)]
        tail: float = 1.0

A subclass is a frozen dataclass. A field is an array, a float, int, bool or str, a NamedTuple of
floats (stored as one array), another Params, or a tuple of Params; with `| None` it may be None.

The stored form is a mapping with a key for each field, in the order of the fields. A field with a
default may be absent, so a bundle from before the field was added still opens. A field whose
default is None is left out while it is None. Unknown keys are ignored.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, fields
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    ClassVar,
    NamedTuple,
    Self,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np

from wearline.formats.packing import pack

# Marks a nested Params whose fields are stored among its owner's: `Annotated[Part, FLAT]`.
FLAT = object()

_SCALARS: dict[type, Any] = {float: Real, int: Integral, bool: bool | np.bool_, str: str}


class ParamsError(ValueError):
    """A parameter is missing or not valid. `field` is its path, such as `index.mean`."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field, self.problem = field, problem

    def __str__(self) -> str:
        return f"parameter {self.field!r} {self.problem}"


def require(holds: object, field: str, problem: str = "is out of range") -> None:
    if not holds:
        raise ParamsError(field, problem)


def require_rising(knots: np.ndarray, field: str) -> None:
    require(len(knots) >= 2 and (np.diff(knots) > 0).all(), field, "does not rise")


class Array:
    """The shape and type of an array field, which is C-contiguous, and finite but for `gaps`.

    A name in `shape` stands for one length throughout a Params and its nested parts. The array is
    held as `dtype`, and is stored as the narrower `stored` if that loses nothing: so a fitter that
    wants a smaller bundle rounds the values itself, and validates what it ships.
    """

    def __init__(
        self,
        *shape: int | str,
        dtype: type = np.float64,
        stored: type | None = None,
        gaps: bool = False,
    ) -> None:
        self.shape, self.dtype, self.stored, self.gaps = shape, dtype, stored or dtype, gaps

    def convert(self, value: Any, field: str) -> np.ndarray:
        try:
            given = np.asarray(value)
        except ValueError:
            raise ParamsError(field, "has rows of different lengths") from None
        require(given.dtype.kind in "biuf", field, "is not an array of numbers")
        # A growing baseline builds these often, so a message is written only when it is needed.
        if given.ndim != len(self.shape):
            raise ParamsError(field, f"has shape {given.shape}, not {self.shape}")
        is_cast = given.dtype != self.dtype
        held = _cast(given, self.dtype) if is_cast else given.copy()
        is_finite = np.isfinite(given) & np.isfinite(held) if is_cast else np.isfinite(held)
        if not (is_finite.all() or (self.gaps and (is_finite | np.isnan(given)).all())):
            raise ParamsError(field, "is not finite")
        if is_cast and held.dtype.kind != "f" and (held != given).any():
            raise ParamsError(field, f"does not fit the type {held.dtype}")
        return held

    def bind(self, value: np.ndarray, field: str, lengths: dict[str, int]) -> None:
        """Check the shape against the named lengths, and add those that it is first to use."""
        wanted = tuple(
            lengths.setdefault(size, found) if isinstance(size, str) else size
            for size, found in zip(self.shape, value.shape, strict=True)
        )
        if value.shape != wanted:
            raise ParamsError(field, f"has shape {value.shape}, but {self.shape} is {wanted}")

    def narrow(self, value: np.ndarray) -> np.ndarray:
        narrowed = _cast(value, self.stored)
        return narrowed if (narrowed == value).all() else value.copy()


def _cast(value: np.ndarray, dtype: type) -> np.ndarray:
    with np.errstate(all="ignore"):  # The callers check what the cast lost.
        return value.astype(dtype, order="C")


@dataclass_transform(frozen_default=True, eq_default=False, kw_only_default=True)
class Params:
    """Converts and checks its fields whenever it is built, also by `dataclasses.replace`."""

    declared: ClassVar[tuple["Field", ...]]

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, kw_only=True)(cls)
        cls.declared = tuple(_declared_fields(cls))

    def derived_lengths(self) -> dict[str, int]:
        """Named lengths that follow from other fields, such as a product of two others."""
        return {}

    def check(self) -> None:
        """Check what types and shapes cannot say, with `require`. Those have been checked first."""

    def __post_init__(self) -> None:
        for field in self.declared:
            object.__setattr__(self, field.name, field.convert(getattr(self, field.name)))
        self._bind({}, "")
        self.check()

    def _bind(self, lengths: dict[str, int], path: str) -> None:
        for name, length in self.derived_lengths().items():
            agrees = lengths.setdefault(name, length) == length
            require(agrees, path + name, f"is {length} here, but {lengths[name]} elsewhere")
        for field in self.declared:
            value = getattr(self, field.name)
            if isinstance(value, Params):
                value._bind(lengths, path if field.flat else f"{path}{field.name}.")
            elif field.array and value is not None:
                field.array.bind(value, path + field.name, lengths)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        values = {}
        for field in cls.declared:
            if field.flat:
                values[field.name] = field.kind.from_stored(stored)
            elif field.name in stored:
                values[field.name] = field.load(stored[field.name])
            else:
                require(not field.required, field.name, "is missing")
        return cls(**values)

    def packed(self) -> bytes:
        return pack(self.to_stored())

    def to_stored(self) -> dict[str, Any]:
        stored: dict[str, Any] = {}
        for field in self.declared:
            value = getattr(self, field.name)
            if field.flat:
                stored |= value.to_stored()
            elif value is not None:
                stored[field.name] = field.store(value)
            elif field.default is not None:
                stored[field.name] = None
        return stored


class Field(NamedTuple):
    """What a field's annotation declares."""

    name: str
    kind: Any  # the type without `| None`, or the items' type for a tuple of Params
    array: Array | None
    flat: bool
    many: bool  # a tuple of Params
    optional: bool
    required: bool
    default: Any

    def convert(self, value: Any) -> Any:
        if value is None and self.optional:
            return None
        if self.array:
            return self.array.convert(value, self.name)
        if issubclass(self.kind, tuple):
            vector = Array(len(self.kind._fields))
            numbers = vector.convert(value, self.name)
            vector.bind(numbers, self.name, {})
            return self.kind(*numbers.tolist())
        items, accepted = tuple(value) if self.many else [value], _SCALARS.get(self.kind, self.kind)
        fits = all(isinstance(item, accepted) for item in items)
        require(fits, self.name, f"is not of type {self.kind.__name__}")
        if self.kind in _SCALARS:
            require(self.kind is not float or math.isfinite(value), self.name, "is not finite")
            return self.kind(value)
        return items if self.many else value

    def load(self, stored: Any) -> Any:
        if stored is None or not issubclass(self.kind, Params):
            require(stored is not None or self.optional, self.name, "is missing")
            return stored
        if not self.many:
            return load_part(self.kind, stored, self.name)
        require(isinstance(stored, list), self.name, "is not a list")
        return tuple(load_part(self.kind, one, f"{self.name}.{i}") for i, one in enumerate(stored))

    def store(self, value: Any) -> Any:
        if self.array:
            return self.array.narrow(value)
        if self.many:
            return [item.to_stored() for item in value]
        if isinstance(value, Params):
            return value.to_stored()
        return np.array(value) if isinstance(value, tuple) else value


def load_part(kind: type[Params], stored: Any, field: str) -> Params:
    """`from_stored` for what is stored under `field`, which then starts the path in any error."""
    require(isinstance(stored, Mapping), field, "is not a mapping")
    try:
        return kind.from_stored(stored)
    except ParamsError as error:
        raise ParamsError(f"{field}.{error.field}", error.problem) from None


def _declared_fields(owner: Any) -> Iterator[Field]:
    hints = get_type_hints(owner, include_extras=True)
    for field in fields(owner):
        hint = hints[field.name]
        kind, mark = get_args(hint) if get_origin(hint) is Annotated else (hint, None)
        optional = isinstance(kind, UnionType)
        if optional:
            (kind,) = set(get_args(kind)) - {NoneType}
        many = get_origin(kind) is tuple
        if kind is np.ndarray and not isinstance(mark, Array):
            raise TypeError(f"{owner.__name__}.{field.name} needs an `Array` with its shape")
        yield Field(
            name=field.name,
            kind=get_args(kind)[0] if many else kind,
            array=mark if isinstance(mark, Array) else None,
            flat=mark is FLAT,
            many=many,
            optional=optional,
            required=field.default is MISSING and field.default_factory is MISSING,
            default=field.default,
        )
