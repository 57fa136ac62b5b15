"""What a maintenance system's words mean."""

import re
from typing import Self

from wearline.domain.schema import Pairs, Schema
from wearline.errors import InputError, suggestion
from wearline_trainer.history.layout import fold
from wearline_trainer.history.options import ReadOptions, pairs

BLANK, OTHERS = "(blank)", "*"

# Only unambiguous words are listed: a "repair" or "corrective" job may or may not renew the part.
_SPELLINGS = {
    "failed": "fail(ed|ure)?|breakdown|broken|ausfall",
    "replaced": "replace(d|ment)?|overhaul(ed)?|renew(al|ed)|exchanged?|changeout|austausch",
    "installed": "install(ed|ation)?|commission(ed|ing)",
    "retired": "retired|removed|scrapped|decommission(ed|ing)",
    "serviced": "serviced|lubricat(ion|ed?)|lube|greas(ed?|ing)|oiled|clean(ed|ing)?|adjust(ed|ment)|schmierung",
    "withdrawn": "withdrawn",
    "ignore": "inspect(ion|ed)?|inspektion|check(ed)?|acknowledged|shelved|none",
}
_QUALIFIERS = "preventive|preventative|planned|scheduled|routine|periodic|visual"
MEANINGS = tuple(_SPELLINGS)


def _key(word: str) -> str:
    return {"": BLANK, BLANK: BLANK, OTHERS: OTHERS}.get(word.lower()) or fold(word)


class Words:
    def __init__(self, given: Pairs) -> None:
        for word, kind in given:
            if kind.lower() not in MEANINGS:
                raise InputError(
                    f"--event-words {word}={kind}: no such event; {suggestion(kind, MEANINGS)}"
                )
        self.given = tuple({_key(word): (word, kind.lower()) for word, kind in given}.values())
        self._kinds = {_key(word): kind for word, kind in self.given}

    @classmethod
    def of(cls, options: ReadOptions, known: Schema | None) -> Self:
        flagged = pairs(
            options.event_words, "--event-words", "'Breakdown=failed,Inspection=ignore'"
        )
        return cls((*(known.event_words if known else ()), *flagged))

    def is_given(self, word: str) -> bool:
        return _key(word) in self._kinds

    def kind(self, word: str) -> str | None:
        """The kind of event that the word means, or None if it is not known."""
        if self.is_given(word):
            return self._kinds[_key(word)]
        plain = re.sub(f"^({_QUALIFIERS})", "", fold(word))
        usual = (kind for kind, rule in _SPELLINGS.items() if re.fullmatch(rule, plain))
        return next(usual, self._kinds.get(OTHERS) if word else None)
