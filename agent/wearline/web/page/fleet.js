// Which assets are listed, and in what order.

import { groupBy, isUnseen, nearestRisk } from "./entries.js";
import { search } from "./search.js";
import { known } from "./words.js";

const LEVEL_RANK = { critical: 1, warning: 2, none: 3 };
const DOUBTFUL = ["unfamiliar", "blind"];
const MOST_VALUES = 200; // of a fact that is offered as a filter; one with more is for searching
export const FACT = "fact.";

export const byName = new Intl.Collator(undefined, { numeric: true }).compare;

const TILES = {
  critical: ({ estimate }) => estimate.level === "critical" || estimate.status === "failed",
  warning: ({ estimate }) => estimate.level === "warning",
  overdue: ({ overdue }) => overdue,
  data: ({ estimate, old }) => old || DOUBTFUL.includes(estimate.status) || estimate.missing_sensors?.length > 0,
  idle: ({ estimate }) => estimate.status === "idle",
};

export const inTile = (entries, name) => (Object.hasOwn(TILES, name) ? entries.filter(TILES[name]) : entries);

const compare = (a, b) => (a < b ? -1 : +(a > b));
const orLast = (value) => (known(value) ? value : Infinity);

/** Least first, for assets that no date tells apart: by the share of life left, the risk or the score. */
function margin({ estimate, measure, scores }) {
  if (measure === "risk") return -nearestRisk(estimate).probability;
  if (measure === "life") return estimate.health;
  if (measure === "score") return -(scores[0].times || 0);
  return -Math.max(0, ...(estimate.findings ?? []).map(({ strength }) => strength));
}

const levelOf = ({ estimate }) => (estimate.status === "failed" ? 0 : LEVEL_RANK[estimate.level]);
const byPath = (a, b) => byName(a.estimate.asset, b.estimate.asset) || compare(a.path, b.path);
const byDate = (a, b) =>
  compare(orLast(a.rankedAt), orLast(b.rankedAt)) ||
  compare(a.measure === "life" ? 0 : 1, b.measure === "life" ? 0 : 1) ||
  compare(margin(a), margin(b));
const byUrgency = (a, b) => levelOf(a) - levelOf(b) || byDate(a, b);

const ORDERS = { name: byPath, date: byDate, reading: (a, b) => b.waited - a.waited };

/** By default the highest alert level first, then the earliest date from which failure is likely. */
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
  return new Map(useful.map(([key, values]) => [key, [...values].sort(byName)]));
}

export const filtersIn = (address) =>
  Object.entries(address).filter(([key, value]) => value && (key === "fleet" || key.startsWith(FACT)));

/** By all that the address asks for but the tile. */
export function filtered(entries, address) {
  const filters = filtersIn(address).map(([key, value]) => [key, value.normalize()]);
  const passes = (entry) =>
    filters.every(([key, value]) => valueOf(entry, key)?.normalize() === value) &&
    (!address.alerts || entry.alerts.some(isUnseen));
  return search(entries.filter(passes), address.q);
}

/** Each group stands where its first asset stood. */
export const grouped = (entries, key) => groupBy(entries, (entry) => valueOf(entry, key) ?? "");
