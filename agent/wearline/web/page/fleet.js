// Which assets are listed, and in what order.

import { brokenRule, groupBy, isUnseen, nearestRisk } from "./entries.js";
import { search } from "./search.js";

const LEVEL_RANK = { critical: 1, warning: 2, none: 3 };
const DOUBTFUL = ["unfamiliar", "blind"];
const MOST_VALUES = 200; // of a fact that is offered as a filter; one with more is for searching
export const FACT = "fact.";
export const NOT_GIVEN = "(none)"; // as the plan's route takes it

export const byName = new Intl.Collator(undefined, { numeric: true }).compare;

const TILES = {
  critical: ({ severity }) => severity === "critical",
  warning: ({ severity }) => severity === "warning",
  overdue: ({ estimate }) => estimate.overdue,
  data: ({ estimate, old }) =>
    old || DOUBTFUL.includes(estimate.status) || estimate.missing_sensors?.length > 0 || [estimate.time_known, estimate.repair_known].includes(false),
  idle: ({ estimate }) => estimate.status === "idle",
};

export const inTile = (entries, name) => (Object.hasOwn(TILES, name) ? entries.filter(TILES[name]) : entries);

const compare = (a, b) => (a < b ? -1 : +(a > b));

/** Least first, for assets that no date tells apart: by the share of life left, the risk or the score. */
function margin({ estimate, measure, scores }) {
  if (measure === "risk") return -nearestRisk(estimate).probability;
  if (measure === "life") return estimate.health;
  if (measure === "score") return -(scores[0].times || 0);
  return -Math.max(0, ...(estimate.findings ?? []).map(({ strength }) => strength));
}

/** A limit is broken at this moment, whereas a forecast speaks of a date to come. */
const isBroken = (entry) => entry.severity === "critical" && Boolean(brokenRule(entry));

function rankOf(entry) {
  const { status, too_late, level } = entry.estimate;
  if (status === "failed") return -1;
  return too_late || isBroken(entry) ? 0 : LEVEL_RANK[level];
}

function dateOf(entry) {
  const { replace_by, overdue, time } = entry.estimate;
  const date = replace_by ? Date.parse(replace_by) : Infinity;
  // What is overdue may have no date, as its usage a day is not known yet.
  return isBroken(entry) || (overdue && !replace_by) ? Math.min(date, Date.parse(time)) : date;
}

const byPath = (a, b) => byName(a.estimate.asset, b.estimate.asset) || compare(a.path, b.path);
const byDate = (a, b) =>
  compare(dateOf(a), dateOf(b)) ||
  compare(a.measure === "life" ? 0 : 1, b.measure === "life" ? 0 : 1) ||
  compare(margin(a), margin(b));
const byUrgency = (a, b) => rankOf(a) - rankOf(b) || byDate(a, b);

const ORDERS = { name: byPath, date: byDate, reading: (a, b) => b.waited - a.waited };

/** By default what has failed or cannot wait first, then by alert level, then by the date to replace it. */
export function sorted(entries, order) {
  const first = Object.hasOwn(ORDERS, order) ? ORDERS[order] : byUrgency;
  return [...entries].sort((a, b) => first(a, b) || byPath(a, b));
}

/** `key` is one of the address's. */
export function valueOf(entry, key) {
  if (key === "fleet") return entry.estimate.fleet;
  return key === "machine" ? entry.machine : entry.facts.get(key.slice(FACT.length).toLowerCase());
}

/** The values to choose among, by key. */
export function choices(entries) {
  const found = new Map([["fleet", new Set(entries.map(({ estimate }) => estimate.fleet))]]);
  for (const { facts } of entries) {
    for (const [name, value] of facts) found.set(FACT + name, (found.get(FACT + name) ?? new Set()).add(value));
  }
  const useful = [...found].filter(([key, { size }]) => size <= MOST_VALUES && (size > 1 || key !== "fleet"));
  const lacking = (key) => (entries.some((entry) => !valueOf(entry, key)) ? [NOT_GIVEN] : []);
  return new Map(useful.map(([key, values]) => [key, [...new Set([...[...values].sort(byName), ...lacking(key)])]]));
}

/** `North` and `north` are one site, but a fleet has its exact name. */
export const spelling = (key, value) => (key === "fleet" ? value.normalize() : value.normalize("NFKC").toLowerCase().trim().replace(/\s+/g, " "));

export const filtersIn = (address) =>
  Object.entries(address).filter(([key, value]) => value && (key === "fleet" || key.startsWith(FACT)));

/** By all that the address asks for but the tile. */
export function filtered(entries, address) {
  const filters = filtersIn(address).map(([key, value]) => [key, spelling(key, value)]);
  const passes = (entry) =>
    filters.every(([key, value]) => spelling(key, valueOf(entry, key) ?? NOT_GIVEN) === value) &&
    (!address.alerts || entry.alerts.some(isUnseen));
  return search(entries.filter(passes), address.q);
}

/** Each group stands where its first asset stood. */
export const grouped = (entries, key) => groupBy(entries, (entry) => valueOf(entry, key) ?? "");
