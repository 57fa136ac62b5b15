"""Whether to roll the new bundle out, in plain words."""

from typing import NamedTuple

from wearline_trainer.comparing.differences import Score
from wearline_trainer.comparing.pairing import Pairs
from wearline_trainer.scoring.risk import RARE
from wearline_trainer.scoring.verdict import ENOUGH_FAILURES, LEAST_COVERAGE, MOST_OUTLIVED
from wearline_trainer.scoring.wording import count, percent

_SLIGHT = 0.02  # A change of error or cost below this share decides nothing, however sure.
_ALIKE = 0.1  # Errors and costs that are surely within this share are as good as each other.


class Advice(NamedTuple):
    key: str
    headline: str
    reason: str


def advise(pairs: Pairs, scores: dict[str, Score]) -> Advice:
    failures = sum(case.failed for case in pairs.old)
    failed = {asset for asset, case in zip(pairs.assets, pairs.old, strict=True) if case.failed}
    if not failures and pairs.left_out["seen"]:
        reason = "No failure here is new to both. Give a history that neither was trained on."
        return Advice("not_validated", "They cannot be compared on this history.", reason)
    if len(failed) < ENOUGH_FAILURES:
        reason = (
            f"That takes failures of {ENOUGH_FAILURES} assets that neither bundle saw, and there "
            f"{'is' if len(failed) == 1 else 'are'} {len(failed)}. Compare again when more have failed."
        )
        return Advice("unproven", "Too few failures to tell: keep the old one for now.", reason)
    # Errors in life left come from the failures alone, which flatters whatever expects short lives.
    error = "brier" if failures < RARE * len(pairs.old) and "brier" in scores else "crps"
    gains, losses = _findings(scores, error)
    basis = f"On {count(failures, 'failure', 'failures')} that neither saw, the new one"
    coverage = scores["coverage"].new.value
    caution = (
        f" Its 90 % range still holds the truth only {percent(coverage)} of the time: add a margin."
    ) * (coverage < LEAST_COVERAGE and error == "crps")
    if gains and losses:
        reason = f"{basis} {' and '.join(gains)}, but {' and '.join(losses)}."
        return Advice("mixed", "Better in part, and worse in part: keep the old one.", reason)
    if losses:
        return Advice("keep_old", "Keep the old bundle.", f"{basis} {' and '.join(losses)}.")
    if gains:
        reason = f"{basis} {' and '.join(gains)}, with no clear drawback.{caution}"
        return Advice("roll_out", "Roll the new bundle out.", reason)
    low, high = (end / _size(scores[error]) for end in scores[error].difference[1:])
    span = f"errors between {100 * low:+.0f} % and {100 * high:+.0f} % of the old one's"
    if max(-low, high) <= _ALIKE:
        headline = "No real difference: there is no need to roll the new one out."
        return Advice("no_difference", headline, f"{basis} has {span}.")
    reason = f"{basis} has {span}. Compare again when more have failed."
    return Advice("unproven", "The difference may be chance: keep the old one for now.", reason)


def _findings(scores: dict[str, Score], error: str) -> tuple[list[str], list[str]]:
    """What is better, and what is worse, beyond chance. `error` names the main score."""
    gains, losses = list[str](), list[str]()
    for name, phrase, better, worse in (
        ("crps", "has {} {} errors (by CRPS)", "smaller", "larger"),
        ("brier", "has {} {} errors in the chance of failure (by Brier)", "smaller", "larger"),
        ("cost", "costs {} {} to follow", "less", "more"),
    ):
        if name not in scores or (name, error) == ("crps", "brier"):
            continue
        change = scores[name].difference
        share = change.value / _size(scores[name])
        # Resampling cannot show a failure that did not happen, so a lucky bundle may look cheap.
        if change.high < 0 and share < -_SLIGHT and scores[error].difference.value < 0:
            gains.append(phrase.format(percent(-share), better))
        elif change.low > 0 and share > _SLIGHT:
            losses.append(phrase.format(percent(share), worse))
    if error == "brier":
        return gains, losses
    old, new, change = scores["coverage"]
    held = f"holds the truth in its range {percent(new.value)} of the time, against {percent(old.value)}"
    if old.value < LEAST_COVERAGE and change.low > 0:
        gains.append(held)
    elif new.value < LEAST_COVERAGE and change.high < 0:
        losses.append(held)
    outlived = scores.get("outlived")
    if outlived and outlived.new.value > MOST_OUTLIVED and outlived.difference.low > 0:
        losses.append(f"is outlived by working assets {percent(outlived.new.value)} of the time")
    return gains, losses


def _size(score: Score) -> float:
    return max(score.old.value, 1e-300)
