"""Which asset a log's row is about: by its number, with its site, or by the name of its file."""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from wearline.domain.events import KINDS
from wearline.errors import InputError
from wearline.ingest.asset_ids import KnownIds
from wearline_trainer.history.files import stem
from wearline_trainer.history.layout import fold
from wearline_trainer.history.log_columns import PLACE, LogColumns
from wearline_trainer.history.log_rows import Row
from wearline_trainer.history.log_words import listed

_DATE = r"(?<!\d)((19|20)\d\d([-_.]?)[01]\d\3[0-3]\d|\d\d[-_.]\d\d[-_.](19|20)\d\d)(?!\d)"
# These words of a file's name say what it holds, and not which machine it is about.
_CONTENTS = (
    "status|log(book)?s?|events?|(work)?orders?|work|wo|maint(enance)?|cmms|faults?|failures?|alarms?"
    "|breakdowns?|repairs?|replacements?|service|history|export|data|readings|sensors?|scada"
)

Name = tuple[str, str]  # a site, which may be empty, and the asset's number there


def _pieces(name: str) -> tuple[str, ...]:
    """The words and numbers of a name, so that `north_p07` and `NORTH/P-7` are alike."""
    found = re.findall(r"\d+[^\W\d_]?(?![^\W\d_])|\d+|[^\W\d_]+", name.casefold())
    return tuple(re.sub(r"^0+(?=\d)", "", piece) for piece in found)


def _telling(name: str, dated: bool = False) -> str:
    """The pieces that name a machine, between spaces so that `in` finds only whole ones."""
    pieces = _pieces(name if dated else re.sub(_DATE, " ", name))
    return f" {' '.join(one for one in pieces if not re.fullmatch(_CONTENTS, one))} "


def _named_like(name: str, assets: Collection[str]) -> list[str]:
    """The assets whose id is in the file's name, or which are named after a file like it."""
    found = list(assets)
    for dated in (False, True):  # The dates only choose among one machine's exports.
        own, theirs = _telling(name, dated), {one: _telling(one, dated) for one in found}
        alike = [one for one in found if theirs[one] == own] or [
            one for one in found if theirs[one] in own or own in theirs[one]
        ]
        if not (own.strip() and alike):
            return found if dated else []
        found = alike
    return found


def assets_of_files(logs: Sequence[object], assets: Collection[str] | None) -> list[str | None]:
    """The asset that each log's file is named after, if that is plain."""
    paths = [log for log in logs if isinstance(log, Path)]
    is_by_folder = len(set(map(stem, paths))) < len(set(paths))

    def asset_of(log: object) -> str | None:
        name = stem(log) if isinstance(log, Path) else ""
        whole = f"{log.parent.name}/{name}" if isinstance(log, Path) else ""
        if assets is None:
            return (whole if is_by_folder else name) or None
        found = KnownIds(assets).candidates(name) or _named_like(name, assets)
        if not found and is_by_folder:
            found = _named_like(whole, assets)
        elif not found and not _telling(name).strip():
            found = list(assets)  # A name such as `faults.csv` fits a history of one asset.
        return found[0] if len(found) == 1 else None

    return list(map(asset_of, logs))


def _commonest(spellings: Sequence[str]) -> dict[str, str]:
    counts = Counter(spellings)
    spelled = KnownIds(counts)
    return {name: max(spelled.alike(name), key=counts.__getitem__) for name in counts}


def _with_sites(rows: list[Row]) -> list[Row]:
    """Spell each site in one way. A row that has none gets its number's only site."""
    spelled: dict[tuple[str, ...], str] = {}
    spellings = dict.fromkeys(row.site for row in rows)
    usual = {site: spelled.setdefault(_pieces(site), site) for site in spellings}
    sites: dict[str, set[str]] = {}
    for row in rows:
        sites.setdefault(row.asset, set()).update([usual[row.site]] if row.site else [])
    only = {asset: min(own) for asset, own in sites.items() if len(own) == 1}
    return [row._replace(site=usual[row.site] or only.get(row.asset, "")) for row in rows]


def _own_ids(rows: list[Row], is_joined: bool) -> dict[Name, str | None]:
    """The log's asset ids, each in its commonest spelling."""
    usual = _commonest([row.asset for row in rows])
    return {
        (site, asset): f"{site}/{usual[asset]}" if site and is_joined else usual[asset]
        for site, asset in {(row.site, row.asset) for row in rows}
    }


def _history_ids(rows: list[Row], assets: Collection[str]) -> dict[Name, str | None]:
    """The history's id for each name: the one with both site and number, or else the number."""
    ids, by_pieces = KnownIds(assets), dict[tuple[str, ...], list[str]]()
    for asset in assets:
        by_pieces.setdefault(_pieces(asset), []).append(asset)
    matched: dict[Name, str | None] = {(row.site, ""): "" for row in rows if not row.asset}
    for row in rows:
        if (row.site, row.asset) not in matched:
            site, number = _pieces(row.site), _pieces(row.asset)
            both = (by_pieces.get(site + number) or by_pieces.get(number + site, [])) * bool(site)
            matched[row.site, row.asset] = (
                both[0] if len(both) == 1 else ids.match(row.asset, row.where)
            )
    return matched


def under_ids(
    source: str,
    rows: list[Row],
    columns: LogColumns,
    assets: Collection[str] | None,
    notes: list[str],
) -> list[Row]:
    """The rows under the ids in `assets`, or if that is None, under the log's own."""
    rows = _with_sites(rows) if columns.site else rows
    matched = _own_ids(rows, columns.is_joined) if assets is None else _history_ids(rows, assets)
    strangers = [
        f"{row.site}/{row.asset}" if row.site and columns.is_joined else row.asset
        for row in rows
        if matched[row.site, row.asset] is None
    ]
    if strangers and not any(matched.values()):
        raise InputError(
            f"{source}: none of its assets is in the history, such as {strangers[0]!r}; the history "
            f"has {min(assets or (), default='')!r}"
        )
    if strangers:
        notes.append(
            f"{source}: {len(strangers)} events are for assets that are not in the history: {listed(strangers, 40)}."
        )
    if respelled := sorted(
        {
            (own, known)
            for (site, own), known in matched.items()
            if known and known not in (own, f"{site}/{own}")
        }
    ):
        notes.append(
            f"{source}: {len(respelled)} ids are spelled another way, such as {respelled[0][0]!r} for {respelled[0][1]!r}."
        )
    if assets is None and (odd := _unlike_ids(rows)):
        notes.append(
            f"{source}: Assuming that these are machines, though the other ids have numbers: "
            f"{listed(odd)}. If one is a placeholder, empty its cells."
        )
    named = ((row, matched[row.site, row.asset]) for row in rows)
    known = [row._replace(asset=own) for row, own in named if own is not None]
    _note_rival_logs(known, notes)
    if columns.site and columns.is_joined and assets is None:
        _check_joined(source, rows, columns, notes)
    elif columns.site:
        _check_sites(source, known, columns, assets is not None, notes)
    return known


def _unlike_ids(rows: list[Row]) -> list[str]:
    """Each row's asset that has no digit, in a log where most assets have one."""
    assets = {row.asset for row in rows if row.asset}
    odd = {asset for asset in assets if not re.search(r"\d", asset)}
    return [row.asset for row in rows if row.asset in odd] if 2 * len(odd) < len(assets) else []


def _stays(rows: list[Row]) -> dict[str, list[str]]:
    """For each asset that is at several sites, those sites in order of time, once for each stay."""
    visits: dict[str, set[tuple[float, str]]] = {}
    for row in rows:
        if row.site and not np.isnan(row.event.time):
            visits.setdefault(row.asset, set()).add((row.event.time, row.site))
    stays: dict[str, list[str]] = {}
    for asset, own in visits.items():
        for (then, left), (now, site) in pairwise(sorted(own)):
            if site != left:  # Two sites at one moment count as a move there, back and there again.
                stays.setdefault(asset, [left]).extend(
                    [site, left, site] if now == then else [site]
                )
    return stays


def _returns(sites: list[str]) -> int:
    return len(sites) - len(set(sites))


def _note_rival_logs(rows: list[Row], notes: list[str]) -> None:
    """Point out an id whose lives end in two logs by turns, as it may be two machines.

    Logs that are split by year do not take turns, and those split by kind of work or by part share
    no kind. An order that overlapping exports both hold counts for neither.
    """
    orders: dict[tuple[str, str, str, str, float], set[str]] = {}
    logs_of: dict[tuple[str, str], set[str]] = {}
    for row in rows:
        if row.event.kind in KINDS and KINDS[row.event.kind].ends_life:
            work = fold(row.part or ""), row.event.kind
            orders.setdefault((row.asset, row.site, *work, row.event.time), set()).add(row.log)
            logs_of.setdefault(work, set()).add(row.log)
    turns: dict[tuple[str, str, str], list[tuple[float, str]]] = {}
    for (asset, site, part, kind, time), logs in orders.items():
        if len(logs) == 1 and len(logs_of[part, kind]) > 1:
            turns.setdefault((asset, site, part), []).append((time, min(logs)))
    rivals = {
        asset: order
        for (asset, *_), own in turns.items()
        if _returns(order := [log for log, _ in groupby(log for _, log in sorted(own))])
    }
    if rivals:
        asset, order = min(rivals.items())
        notes.append(
            f"Warning: {len(rivals)} ids have like orders in several logs by turns, such as {asset!r} "
            f"in {order[0]} and {order[1]}. Each id is taken for one machine. If the logs are of "
            "different sites, the lives come out far too short: give each log a `site` column, and "
            "add --event-columns asset=site+COLUMN. If they are of the same machines, join the logs "
            "in one file."
        )


def _check_sites(
    source: str, rows: list[Row], columns: LogColumns, has_history: bool, notes: list[str]
) -> None:
    """Stop if an id is at two sites by turns. One that leaves a site for good was moved."""
    stays = _stays(rows)
    # A spare may well go back to an earlier place within a site, so that alone is no clash.
    allowed = 1 if re.fullmatch(PLACE, fold(columns.site)) else 0
    both = f"--event-columns {shlex.quote(f'asset={columns.site}+{columns.asset}')}"
    if clashes := [asset for asset, sites in stays.items() if _returns(sites) > allowed]:
        remedy = (
            "name the history's assets by site too (--asset-column SITE+ASSET), or give the log of "
            "the history's site alone"
            if has_history
            else f"give {both}"
        )
        sites = " and ".join(list(dict.fromkeys(stays[clashes[0]]))[:4])
        raise InputError(
            f"{source}: {len(clashes)} ids are at several sites by turns, such as {clashes[0]!r} at "
            f"{sites} in column {columns.site!r}. If these are different machines, {remedy}. If "
            "each is one machine that was moved, give --event-columns site="
        )
    if stays:
        asset, route = next(iter(stays.items()))
        settles = "--asset-column SITE+ASSET" if has_history else both
        notes.append(
            f"{source}: Assuming that {len(stays)} assets were moved, such as {asset!r} from "
            f"{route[0]} to {route[1]} in column {columns.site!r} ({settles} or "
            "--event-columns site= settles this)."
        )


def _check_joined(source: str, rows: list[Row], columns: LogColumns, notes: list[str]) -> None:
    """Point out what naming by site gets wrong: a row with no site, and an asset that was moved."""
    sited = {row.asset for row in rows if row.site}
    for row in rows:
        if not row.site and row.asset in sited and row.event.kind != "ignore":
            raise InputError(
                f"{row.where}: {columns.site!r} is empty, and {row.asset!r} is at several sites"
            )
    if moved := [asset for asset, sites in _stays(rows).items() if not _returns(sites)]:
        notes.append(
            f"{source}: {len(moved)} numbers leave one site before they appear at another, such as "
            f"{moved[0]!r}. Each site's is an asset of its own, so if one was moved, add a "
            "`retired` event at the site that it left."
        )
