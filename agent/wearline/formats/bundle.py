"""A trained model as one msgpack document: numbers and names, a format version and a checksum."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import msgpack

from wearline.domain.schema import Comparison, Schema
from wearline.domain.waveform import Waveform
from wearline.errors import InputError
from wearline.formats import migrations, versions
from wearline.formats.packing import pack, unpack

FORMAT = "wearline-bundle"
MAX_BYTES = 16 * 2**20  # a hundred times the usual; it bounds what a wrong file can cost
MAX_HORIZON = 10_000_000  # steps; some filters walk a gap step by step, up to the horizon
# Left out where they are empty, so that a fleet with only a threshold keeps its bundle's id.
_LATER_NAMES = ("censored_column", "tag_pattern", "part")
_LATER_PAIRS = ("units", "event_columns", "event_words")
_LATER = (*_LATER_NAMES, *_LATER_PAIRS, "facts", "words", "other_limits", "watched", "waveforms")


@dataclass(frozen=True, eq=False)
class Bundle:
    schema: Schema
    step: float  # in the schema's unit
    horizon: int  # in steps; forecasts are cut off here
    typical_life: float  # in steps
    seed: int
    preparation: dict[str, Any]  # see features/preparation.py
    model: str
    params: dict[str, Any]  # as stored; `load_filter` checks them and gives them their types
    age_only: dict[str, Any] | None = None  # params of the `age` model that scores are set beside
    summary: dict[str, Any] = field(default_factory=dict)  # for `inspect` and reports

    @cached_property
    def _body(self) -> bytes:
        content = {item.name: getattr(self, item.name) for item in fields(self)}
        return pack(content | {"schema": _stored(self.schema)})

    @cached_property
    def version(self) -> int:
        """Of the format that it was written in."""
        return versions.BUNDLE

    @cached_property
    def id(self) -> str:
        return hashlib.sha256(self._body).hexdigest()[:8]

    def watching(self, columns: Iterable[str], waveforms: tuple[Waveform, ...] = ()) -> "Bundle":
        """With these columns in its readings too. They are the config's, so its id and bytes stay."""
        schema = self.schema
        more = [name for name in dict.fromkeys(columns) if name not in schema.columns]
        if not (more or waveforms):
            return self
        watched, waveforms = (*schema.watched, *more), waveforms or schema.waveforms
        wider = replace(self, schema=replace(schema, watched=watched, waveforms=waveforms))
        wider.__dict__.update(_body=self._body, version=self.version)
        return wider

    def to_bytes(self) -> bytes:
        checksum = hashlib.sha256(self._body).digest()
        return pack(
            {"format": FORMAT, "version": self.version, "sha256": checksum, "body": self._body}
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "Bundle":
        version, body = _open_envelope(data)
        try:
            content = migrations.upgrade_bundle(unpack(body), version)
            bundle = cls(**content | {"schema": _schema(content["schema"])})
            bundle._check()
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise InputError(f"the bundle's content is not valid ({error})") from error
        # Its bytes and its id must not depend on how a later release would pack it.
        bundle.__dict__.update(_body=body, version=version)
        return bundle

    def _check(self) -> None:
        if not (isinstance(self.horizon, int) and 0 < self.horizon <= MAX_HORIZON):
            raise ValueError("its horizon is out of range")
        if not (1e-12 < self.step < 1e15 and 0 < self.typical_life <= self.horizon):
            raise ValueError("its step or typical life is out of range")
        kinds = [(self.seed, int), (self.model, str), (self.params, dict), (self.summary, dict)]
        if not all(isinstance(value, kind) for value, kind in kinds):
            raise ValueError("a field has the wrong type")


def models_of(bundles: Iterable[Bundle]) -> migrations.Models:
    return {bundle.id: (bundle.model, bundle.params) for bundle in bundles}


def _open_envelope(data: bytes) -> tuple[int, bytes]:
    if len(data) > MAX_BYTES:
        raise InputError(f"larger than the {MAX_BYTES // 2**20} MiB that a bundle may have")
    try:
        envelope = msgpack.unpackb(data, max_array_len=64, max_map_len=64)
    except (ValueError, TypeError):
        envelope = None
    if not isinstance(envelope, dict) or envelope.get("format") != FORMAT:
        if FORMAT.encode() in data[:64]:
            raise InputError("the bundle is damaged or cut short; copy or train it again")
        raise InputError("not a Wearline bundle; `wearline train` makes one")
    version, body = envelope.get("version"), envelope.get("body")
    if isinstance(version, int) and version > versions.BUNDLE:
        raise InputError(
            f"the bundle has format version {version}, newer than this release reads "
            f"({versions.BUNDLE}); upgrade Wearline"
        )
    if (
        not (isinstance(version, int) and version >= 1)
        or not isinstance(body, bytes)
        or hashlib.sha256(body).digest() != envelope.get("sha256")
    ):
        raise InputError("the bundle is damaged (wrong checksum); copy or train it again")
    return version, body


def _stored(schema: Schema) -> dict[str, Any]:
    return {key: value for key, value in asdict(schema).items() if value or key not in _LATER}


def _schema(stored: dict[str, Any]) -> Schema:
    names = {role: tuple(stored[role]) for role in ("sensors", "conditions")}
    tests = {role: _comparison(stored[role]) for role in ("running", "threshold")}
    pairs = {key: tuple((a, b) for a, b in stored.get(key, ())) for key in _LATER_PAIRS}
    words = tuple((column, tuple(own)) for column, own in stored.get("words", ()))
    content: dict[str, Any] = stored | names | tests | pairs
    content |= {"words": words, "facts": tuple(stored.get("facts", ()))}
    content["other_limits"] = tuple(
        _comparison(dict(one)) for one in stored.get("other_limits", ())
    )
    content["watched"] = tuple(stored.get("watched", ()))
    content["waveforms"] = tuple(map(Waveform.from_stored, stored.get("waveforms", ())))
    schema = Schema(**content)
    texts = (
        *(*schema.columns, schema.time_column, schema.unit, schema.timezone),
        *(stored.get(key) or "" for key in _LATER_NAMES),
        *(text for own in pairs.values() for pair in own for text in pair),
        *(word for _, own in words for word in own),
    )
    if schema.clock not in ("usage", "wall") or not all(isinstance(text, str) for text in texts):
        raise ValueError("its clock or columns are malformed")
    if not set(dict(words)) <= set(schema.facts) <= set(schema.conditions):
        raise ValueError("its facts are not among its conditions")
    return schema


def _comparison(stored: dict[str, Any] | None) -> Comparison | None:
    if stored is None:
        return None
    comparison = Comparison(**stored)
    if not math.isfinite(comparison.value):
        raise ValueError("a comparison has no finite limit")
    Comparison.parse(f"x{comparison.operator}0")
    return comparison
