// What the page knows of each asset. Its dates and its advice are the agent's, in the estimate.

import { pathOf } from "./address.js";
import { known } from "./words.js";

const DAY_MS = 86_400_000;
const LONG_WEEKEND_MS = 3 * DAY_MS;
const MISSED_READINGS = 3;

/** The figure that speaks for the asset. */
function measureOf(estimate, fleet) {
  if (known(estimate.rul)) return fleet.risk_horizons && estimate.failure_probability?.length ? "risk" : "life";
  if (fleet.signals?.length) return "score";
  return estimate.findings ? "findings" : "none";
}

/** The scores of the fleet's detectors, the highest first. `times` is the value in times its limit. */
function scoresOf(estimate, { signals = [] }) {
  const scores = signals.map((signal) => ({ ...signal, value: estimate[signal.name], times: (estimate[signal.name] ?? NaN) / signal.limit }));
  return scores.sort((a, b) => (b.times || 0) - (a.times || 0));
}

/** The agent counts silence only while it listens, and by default allows ten of a model's steps. */
function isOld({ status, age, readings }, fleet, waited) {
  const spacing = fleet.clock === "wall" && readings > 1 ? (age * 3_600_000) / (readings - 1) : Infinity;
  const usual = Math.max(LONG_WEEKEND_MS, MISSED_READINGS * spacing);
  return status === "stale" || waited > Math.min((fleet.stale_after ?? Infinity) * 1000, usual);
}

function timing(estimate, fleet, now) {
  const waited = now - Date.parse(estimate.time);
  return { waited, old: estimate.status !== "failed" && isOld(estimate, fleet, waited) };
}

/** The one level at which an asset is counted. A failure outranks any alert that is left. */
const severityOf = ({ status, level }) => (status === "failed" ? "critical" : level);

/** The address names a fact in lower case. */
function tidyFacts(facts = {}) {
  const given = Object.entries(facts).filter(([, value]) => value);
  return new Map(given.map(([name, value]) => [name.toLowerCase(), value]));
}

/** Parts of one machine share the fact `machine` at a site, or else an id in several fleets. */
function machineOf({ asset }, facts) {
  return facts.has("machine") ? [facts.get("machine"), facts.get("site")].filter(Boolean).join(" · ") : asset;
}

/** From the answers of the API's routes of these names. */
export function makeEntries({ assets, fleets, facts, alerts }, now) {
  const fleetsByName = new Map(fleets.map((fleet) => [fleet.fleet, fleet]));
  const factsByFleet = new Map(Object.entries(facts).map(([name, own]) => [name, new Map(Object.entries(own))]));
  const firing = groupBy(alerts, pathOf);
  return assets.map((estimate) => {
    const fleet = fleetsByName.get(estimate.fleet) ?? {};
    const path = pathOf(estimate);
    const own = tidyFacts(factsByFleet.get(estimate.fleet)?.get(estimate.asset));
    const measure = measureOf(estimate, fleet);
    return {
      estimate,
      fleet,
      path,
      facts: own,
      machine: machineOf(estimate, own),
      alerts: firing.get(path) ?? [],
      measure,
      severity: severityOf(estimate),
      scores: scoresOf(estimate, fleet),
      ...timing(estimate, fleet, now),
    };
  });
}

export function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.has(key)) groups.get(key).push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

export const isUnseen = ({ acknowledged, shelved_until }) => !acknowledged && !shelved_until;

/** The firing alert of a plain rule that gives the asset its level, if there is one. */
export const brokenRule = ({ alerts, estimate }) => alerts.find(({ values, level }) => values && level === estimate.level);

export const usualRisk = ({ base_risks, risk_horizons }, within) => base_risks?.[risk_horizons.indexOf(within)];

/** The chance of failure within the nearest horizon. */
export const nearestRisk = ({ failure_probability }) =>
  failure_probability.reduce((nearest, one) => (one.within < nearest.within ? one : nearest));
