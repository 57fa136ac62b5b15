// What has happened to an asset: its alerts, and what people reported and did.

import { actButton, outcomeButtons } from "./act.js";
import { html } from "./dom.js";
import { alertName, amount, countOrDate, known, moment, OUTCOMES } from "./words.js";

const FIRST_SHOWN = 6;

const REPAIRS = { replaced: "Replaced", failed: "Failed", installed: "Installed", serviced: "Serviced", retired: "Retired" };
const CHANGES = { ...REPAIRS, normal: "Marked as normal" };

/** Whether this firing follows another of the same alert, with no end between them. */
function hasWorsened(item, items) {
  const before = items.slice(items.indexOf(item) + 1).find((one) => one.kind === "alert" && alertName(one) === alertName(item));
  return item.level === "critical" && before?.state === "firing";
}

/** Whether someone has said something by it, and not only taken another event back. */
const isReport = ({ event, denies_repair }) => event !== "withdrawn" || denies_repair;

function titleOf(item, items) {
  if (item.kind === "alert") return `${alertName(item)} ${item.state !== "firing" ? "ended" : item.restores ? "stands again" : hasWorsened(item, items) ? "turned critical" : "fired"}`;
  if (item.denies_repair) return "Not replaced";
  if (item.event === "acknowledged") return `${alertName(item)} ${OUTCOMES[item.outcome] ?? "acknowledged"}`;
  if (item.event === "shelved") return `${alertName(item)} shelved until ${moment(item.until)}`;
  if (item.event !== "withdrawn") return `${CHANGES[item.event] ?? item.event}${item.component ? `: ${item.component}` : ""}`;
  const target = items.find(({ id, kind }) => kind === "event" && id === item.of);
  return target && isReport(target) ? `Withdrawal of “${titleOf(target, items)}”` : "Withdrawal";
}

function toneOf({ kind, state, level, event }) {
  if (kind === "alert") return state === "firing" ? level : "";
  return event === "failed" ? "critical" : event in CHANGES ? "fine" : "";
}

function line(item, items, entry, writing) {
  const { time, at, age, by, note, message, withdrawn, waiting, id, kind, life, sensors, from, alerts_began: began } = item;
  const { unit } = entry.estimate;
  const title = titleOf(item, items);
  const remarks = [
    time && moment(time),
    known(at) && `at ${countOrDate(at, entry.fleet)}`,
    began && `for the ${began.length > 1 ? "alerts" : "alert"} that began ${began.map((one) => moment(one)).join(" and ")}`,
    known(age) && `${life === entry.estimate.life ? "" : `life ${life}, `}age ${amount(age, unit)}`,
    (from || from === 0) && `from ${countOrDate(from, entry.fleet)}`,
    sensors?.length > 0 && ["only ", html("bdi", {}, sensors.join(", "))],
    by && ["by ", html("bdi", {}, by)],
    kind === "alert" && OUTCOMES[item.outcome],
    withdrawn && "withdrawn",
    waiting && "waits for its time",
  ].filter(Boolean);
  const undoable = writing && kind === "event" && id && !withdrawn && isReport(item);
  return html(
    "li",
    { class: `${toneOf(item)} ${withdrawn ? "withdrawn" : ""}` },
    undoable && actButton(entry, { event: "withdrawn", of: id }, { subject: `“${title}”` }),
    html("b", {}, html("bdi", {}, title)),
    html("small", {}, remarks.map((remark, place) => [place > 0 && " · ", remark])),
    note && html("p", { class: "note", dir: "auto" }, note),
    // An alert's words are of its own day, so they stay folded away.
    message && html("details", {}, html("summary", { "data-key": `said ${id}` }, "What it said then"), message),
    // An alert that still stands has these buttons above.
    writing && item.state === "resolved" && item.first_id && html("div", { class: "controls" }, outcomeButtons(entry, item)),
  );
}

export function timeline(items, entry, writing, { whole, showAll }) {
  const shown = whole ? items : items.slice(0, FIRST_SHOWN);
  return [
    html("h3", {}, "Timeline"),
    items.length === 0 && html("p", { class: "muted" }, "No alert has fired, and nothing has been reported."),
    html("ol", {}, shown.map((item) => line(item, items, entry, writing))),
    shown.length < items.length && html("button", { type: "button", onclick: showAll }, `Show all ${items.length}`),
  ];
}

/** For the chart: the alerts and repairs of the present life and the repair that began it, or with `everyLife` all. */
export function marksOf(items, { life }, everyLife) {
  const standing = items.filter((item) => !item.withdrawn && !item.waiting);
  const own = standing.filter((item) => (everyLife || item.life === life) && (item.state === "firing" || item.event in CHANGES));
  const began = !everyLife && standing.find((item) => item.life === life - 1 && !item.component && ["replaced", "failed"].includes(item.event));
  return [...(began ? [began] : []), ...own].map((item) => ({
    age: item === began ? 0 : item.age,
    time: Date.parse(item.time),
    began: item === began,
    component: item.component,
    label: item.kind === "alert" ? (item.component ?? item.rule) : item.event,
    hint: `${titleOf(item, items)}, ${moment(item.time)}`,
    tone: toneOf(item),
  }));
}
