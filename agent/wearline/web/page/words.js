// Figures and states, in the words that the page uses for them.

import { now } from "./api.js";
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

/** Two times from now, which may have passed. */
export function timeRange(from, to) {
  if (to < MINUTE) return "any moment";
  const [name, length] = unitOf(to);
  const [low, high] = [Math.round(from / length), Math.round(to / length)];
  if (low >= 1) return low === high ? count(high, name) : `${number(low)} to ${count(high, name)}`;
  return from < DAY ? `0 to ${count(high, name)}` : `${span(from)} to ${span(to)}`;
}

export function ago(ms) {
  if (!known(ms)) return UNKNOWN;
  if (ms < -10 * MINUTE) return `dated ${span(-ms)} ahead`;
  return ms < MINUTE ? "just now" : `${span(ms).replace(/minutes?/, "min")} ago`;
}

function dated(style) {
  const format = new Intl.DateTimeFormat(undefined, style);
  return (time) => {
    const date = new Date(time ?? NaN);
    return Number.isNaN(date.getTime()) ? UNKNOWN : format.format(date);
  };
}

export const day = dated({ dateStyle: "medium" });
export const moment = dated({ dateStyle: "medium", timeStyle: "short" });
export const second = dated({ dateStyle: "medium", timeStyle: "medium" });

/** An event's `at`, on the asset's own clock. */
export function countOrDate(at, { clock, unit }) {
  if (clock !== "wall") return `${at.toLocaleString("en")} ${unit}`;
  return moment(known(at) ? at * 1000 : at);
}

const dayOfYear = dated({ day: "numeric", month: "short" });
const monthOfYear = dated({ month: "short", year: "numeric" });

export const shortDay = (time) => (Math.abs(new Date(time) - now()) < 180 * DAY ? dayOfYear : monthOfYear)(time);

const timeOfDay = dated({ timeStyle: "short" });

export const since = (time) => (day(time) === day(now()) ? timeOfDay : shortDay)(time);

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

/** The critical ones first. */
export const byLevel = (alerts) => [...alerts].sort((a, b) => (b.level === "critical") - (a.level === "critical"));

/** "OK" is only for an asset that is heard from, with nothing due. */
export function badges({ estimate: { level, status, time_known, repair_known }, measure, old, overdue }) {
  const usual = status === "ok" || (status === "beyond_horizon" && measure === "risk");
  const badge = (tone, text) => html("span", { class: `badge ${tone}` }, text);
  const shown = [
    level in LEVELS && badge(level, LEVELS[level]),
    !usual && badge(status === "failed" ? "critical" : "", STATUSES[status] ?? status),
    old && status !== "stale" && badge("warning", "Old"),
    time_known === false && !old && badge("", "Undated"),
    repair_known === false && badge("warning", "Repaired?"),
    overdue && level !== "critical" && badge("warning", "Overdue"),
  ];
  return shown.some(Boolean) ? shown : [badge("fine", "OK")];
}
