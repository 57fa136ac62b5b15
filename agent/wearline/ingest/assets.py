"""Which asset a sample is about, and which of its tags feed the columns."""

import contextlib
import math
from typing import Any

from wearline.domain.readings import Result
from wearline.ingest.documents import Refusal
from wearline.ingest.formats.sample import Sample
from wearline.ingest.names import Claims, Tags, Troubles, Uses
from wearline.ingest.topics import MAX_ASSET_ID, is_text

_ASSET_NAMES = ("asset", "device", "machine", "unit_id", "device_id", "asset_id")


def check_asset(asset: Any) -> str:
    if isinstance(asset, int | float) and not isinstance(asset, bool):
        asset = str(int(asset) if math.isfinite(asset) and asset == int(asset) else asset)
    if isinstance(asset, str) and len(asset) > MAX_ASSET_ID:
        raise Refusal(f"an asset id of more than {MAX_ASSET_ID} characters", Result.OVER_LIMIT)
    if not isinstance(asset, str) or not is_text(asset):
        raise Refusal("no asset id in the topic or the payload, or one that is not plain text")
    return asset


class Assets:
    """Finds a sample's asset. The config's `field` overrules the topic; the bundle's `column` does not."""

    def __init__(
        self, field: str | None, column: str | None, merge_sources: bool, uses: Uses, most: int
    ) -> None:
        self._field, self._merge, self._uses, self._most = field, merge_sources, uses, most
        self._keys = (field,) if field else tuple(filter(None, (column, *_ASSET_NAMES)))
        self.troubles = Troubles()
        self.claims, self._tags = Claims(self.troubles, most), dict[str, Tags]()

    def of(self, kind: str, sample: Sample, from_topic: str | None) -> str:
        names_devices = kind == "thingsboard" and sample.device is not None
        if from_topic and not self._field and not names_devices:
            name = from_topic
        else:
            homes = (sample.fields, *sample.outer[::-1])
            named = next((one[key] for one in homes for key in self._keys if key in one), None)
            given = (one for one in (named, sample.device) if one is not None)
            name = check_asset(next(given, from_topic))
        if sample.source and name == str(sample.device) and not self._merge:
            return check_asset(self.claims.claim(name, sample.source))
        return name

    def named(self, device: str, source: str) -> str:
        """The asset id that `of` would give this device, without claiming the name."""
        return device if self._merge else self.claims.named(device, source)

    def learn_tags(self, kind: str, samples: list[Sample], from_topic: str | None) -> None:
        """Learn all of a message's tags before any is read, so that their order does not matter."""
        contested = set()
        if len(self._tags) > self._most:
            self._tags.clear()
        for sample in samples:
            if sample.tag and (tag := self._used_tag(sample)):
                with contextlib.suppress(Refusal):  # Reading the sample raises it again.
                    name = self.of(kind, sample, from_topic)
                    tags = self._tags.get(name) or self._tags.setdefault(name, Tags(self._uses))
                    if column := tags.learn(*tag):
                        contested.add((name, column))
        for name, column in contested:
            if words := self._tags[name].ambiguity(column):
                self.troubles.add("sensor", f"{name}: {words}")

    def settled(self, kind: str, sample: Sample, from_topic: str | None) -> Sample:
        """The sample with its tag under one name, or with no field if another tag has won the column."""
        if not (tag := self._used_tag(sample)):
            return sample
        live, usable = self._tags[self.of(kind, sample, from_topic)].read_as(*tag)
        value = sample.fields[tag[1]] if usable else None
        return sample._replace(fields={live: value} if live else {})

    def _used_tag(self, sample: Sample) -> tuple[str, str] | None:
        if not sample.tag or not any(map(self._uses, sample.tag)):
            return None
        full, last = sample.tag
        if self._merge and sample.source and not self._uses(full):
            full = full.removeprefix(sample.source)
        return full, last
