// Figures and states, in the words that the page uses for them.

import { html } from "./dom.js";

export const UNKNOWN = "–";
export const known = Number.isFinite;

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const ROUGH = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });
const BRIEF = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 5 });
const PRECISE = new Intl.NumberFormat("en", { maximumSignificantDigits: 5 });

const LEVELS = { critical: "Critical", warning: "Warning" };

const STATUSES = {
  failed: "Failed",
  warming_up: "Warming up",
  learning: "Learning",
  idle: "Idle",
  stale: "Silent",
  blind: "Blind",
  unfamiliar: "Unfamiliar",
  doubtful: "In doubt",
  beyond_horizon: "No end in sight",
};

const FAULTS = { outer_race: "Outer race", inner_race: "Inner race", ball: "Ball", cage: "Cage" };

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
// Each unit of time, and the span from which it is used.
const SPANS = [
  ["year", 365.25 * DAY, 730 * DAY],
  ["month", 30.44 * DAY, 270 * DAY],
  ["day", DAY, 2 * DAY],
  ["hour", HOUR, 2 * HOUR],
  ["minute", MINUTE, -Infinity],
];

/** By kind: what is counted, and what became of it. */
const DATA_ISSUES = {
  dropped: ["reading", "not used, as the time cannot be right or is older than the record"],
  doubted: ["reading", "kept apart for now, as the time looks wrong"],
  redated: ["reading", "given another time, as the device's clock or counter jumped"],
  waiting_events: ["event", "dated ahead, and waiting until then"],
  refused_events: ["event", "refused; the agent's log says why"],
  waiting_bursts: ["burst", "not judged for bearing faults yet, as no speed is dated within two minutes"],
  dropped_bursts: ["burst", "given up before the right speed came; the agent's log says why"],
  damaged: ["stored record", "found damaged, so part of the past may be lost"],
};

export function dataIssue([kind, total]) {
  const [noun, fate] = DATA_ISSUES[kind] ?? ["item", kind];
  return `${count(total, noun)} ${fate}.`;
}

export function number(value) {
  if (!known(value)) return UNKNOWN;
  return (Math.abs(value) >= 10 ? WHOLE : ROUGH).format(value);
}

/** A sensor's value or an axis label, where a small change can matter. */
export const precise = (value) => (known(value) ? PRECISE.format(value) : UNKNOWN);

/** A level on a chart, which has little room. */
export const brief = (value) => (Math.abs(value) >= 1e5 ? BRIEF.format(value) : precise(value));

export const amount = (value, unit) => (known(value) ? `${number(value)} ${unit}` : UNKNOWN);

export const count = (total, noun) => `${number(total)} ${noun}${total === 1 ? "" : "s"}`;

export function percent(share) {
  return known(share) ? `${Math.round(share * 100)} %` : UNKNOWN;
}

/** A forecast is never rounded to a certainty. */
export function chance(probability) {
  if (!known(probability)) return UNKNOWN;
  if (probability < 0.01) return "under 1 %";
  return probability > 0.99 ? "over 99 %" : percent(probability);
}

/** Of a rare failure, where a tenth of a per cent matters. */
export function risk(probability) {
  if (!(probability < 0.1)) return chance(probability);
  return probability < 0.0001 ? "under 0.01 %" : `${number(probability * 100)} %`;
}

/** A detector's score. One under its limit is never rounded up to it. */
export function score(value, limit = 1) {
  if (!known(value)) return UNKNOWN;
  return value < limit ? (Math.floor(value * 100) / 100).toFixed(2) : value < 10 ? value.toFixed(1) : number(value);
}

export const fault = (finding) => FAULTS[finding.fault] ?? finding.fault;
export const strongest = (findings) => findings.reduce((a, b) => (b.strength > a.strength ? b : a));

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

const unitOf = (ms) => SPANS.find(([, , from]) => ms >= from);

export function span(ms) {
  const [name, length] = unitOf(ms);
  return count(Math.round(ms / length), name);
}

/** Hours as days where that reads better, and any other unit as it is. */
export const period = (value, unit) =>
  unit === "hours" && value >= 48 ? count(+(value / 24).toFixed(1), "day") : amount(value, unit);

export function ago(ms) {
  if (!known(ms)) return UNKNOWN;
  if (ms < -10 * MINUTE) return `dated ${span(-ms)} ahead`;
  return ms < MINUTE ? "just now" : `${span(ms).replace(/minutes?/, "min")} ago`;
}

/** All dates on the page are in this zone, which its header names. */
export const ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone ?? "UTC";

/** Dates have one form, as in the plan's file and in notifications: 2027-01-29 19:45:00, cut short. */
function dated(length) {
  return (time) => {
    const date = new Date(time ?? NaN);
    const local = new Date(date - date.getTimezoneOffset() * MINUTE);
    return Number.isNaN(local.getTime()) ? UNKNOWN : local.toISOString().slice(0, length).replace("T", " ");
  };
}

export const day = dated(10);
export const moment = dated(16);
export const second = dated(19);

/** An event's `at`, on the asset's own clock. */
export function countOrDate(at, { clock, unit }) {
  if (clock !== "wall") return `${at.toLocaleString("en")} ${unit}`;
  return moment(known(at) ? at * 1000 : at);
}

/** Users' words side by side, each in its own direction of writing. */
export const dotted = (texts) => texts.map((text, place) => [place > 0 && " · ", html("bdi", {}, text)]);

export const OUTCOMES = { confirmed: "confirmed", false_alarm: "closed as a false alarm" };

/** An alert or a mark, with its component if it has one. */
export const alertName = ({ rule, component }) => (component ? `${rule} (${component})` : rule);

/** In what way the sensor behind a score is off. */
export function sign({ sensor, value, baseline, off }) {
  if (off === "noise") return `${sensor} is far less steady than usual`;
  return `${sensor} is ${precise(value)} where ${off === "relation" ? `the other sensors imply ${precise(baseline)}` : `${precise(baseline)} is expected`}`;
}

/** The newest values behind the alert of a plain rule. */
export const valuesRead = ({ values = {} }) => Object.entries(values).map(([name, value]) => `${name} is ${precise(value)}`).join(", ");

/** The critical ones first. */
export const byLevel = (alerts) => [...alerts].sort((a, b) => (b.level === "critical") - (a.level === "critical"));

/** "OK" is only for an asset that is heard from, with nothing due. */
export function badges({ estimate: { level, status, time_known, repair_known, overdue, too_late, advice }, measure, old }) {
  const usual = status === "ok" || (status === "beyond_horizon" && measure === "risk");
  const badge = (tone, text) => html("span", { class: `badge ${tone}` }, text);
  const shown = [
    level in LEVELS && status !== "failed" && badge(level, LEVELS[level]),
    !usual && badge(status === "failed" ? "critical" : "", STATUSES[status] ?? status),
    old && status !== "stale" && badge("warning", "Old"),
    time_known === false && !old && badge("", "Undated"),
    repair_known === false && badge("warning", "Repaired?"),
    too_late && badge("critical", "Too late"),
    overdue && !too_late && level !== "critical" && status !== "failed" && badge("warning", "Overdue"),
    advice === "order" && badge("warning", "Order"),
  ];
  return shown.some(Boolean) ? shown : [badge("fine", "OK")];
}
