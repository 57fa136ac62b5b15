// The Plan tab: what to replace within a period, and the spares.

import { go, linkTo, pathOf } from "./address.js";
import { actionLine, adviceNote, adviceWords, isPressing } from "./advice.js";
import { getJson } from "./api.js";
import { html, refill } from "./dom.js";
import { drawPlanFilters } from "./filters.js";
import { filtersIn } from "./fleet.js";
import { UNKNOWN, ZONE, chance, count, day, moment, number } from "./words.js";

const PERIODS = { "1d": "1 day", "7d": "7 days", "14d": "14 days", "30d": "30 days", "90d": "90 days", "365d": "1 year" };
const USUAL_PERIOD = "30d";
const MOST_ROWS = 200; // the CSV has them all
const MOST_NAMED = 30;
const DECIMAL_MARK = (0.5).toLocaleString().includes(",") ? "," : ".";

const REASONS = { failed: "Failed", alert: "Alert", risk: "At risk", cost: "Cheapest", order: "To order", due: "Due" };

const link = (row) => html("a", { href: linkTo(row), "data-key": pathOf(row) }, row.asset);
const more = (rows, most) => rows.length > most && html("p", { class: "muted" }, `The CSV has ${number(rows.length - most)} more.`);
const card = (id, title, ...content) => html("section", { id, class: "card" }, html("h2", {}, title), ...content);
const unbroken = (text) => text.replaceAll(" %", "\u00a0%");
const parts = (value) => (value === null ? UNKNOWN : value.toLocaleString("en", { maximumFractionDigits: 1 }));

function assetCell(row, showsFleet) {
  const about = [showsFleet && row.fleet, ...Object.values(row.facts).slice(0, 3)].filter(Boolean).join(" · ");
  return html("th", { scope: "row" }, link(row), about && html("small", {}, about));
}

function dateCell(row) {
  const note = adviceNote(row);
  const date = row.replace_by ? html("time", {}, day(row.replace_by)) : "No date";
  return html("td", { class: isPressing(row) ? "pressing" : "" }, date, note && html("small", {}, note));
}

function workRow(row, showsFleet) {
  const tone = row.reason === "failed" ? "critical" : row.reason === "alert" ? row.level : "";
  return html(
    "tr",
    {},
    assetCell(row, showsFleet),
    dateCell(row),
    html("td", { class: "number" }, row.reason === "failed" ? UNKNOWN : chance(row.probability)),
    html(
      "td",
      { class: "why" },
      actionLine(adviceWords(row)),
      html("span", { class: `badge ${tone}` }, REASONS[row.reason] ?? row.reason),
      unbroken(row.why),
    ),
  );
}

function work(plan, showsFleet) {
  const title = `To order or replace by ${day(plan.until)}`;
  if (!plan.work.length) {
    const words = plan.unplanned.length ? "Nothing is due among the assets that can be planned." : "Nothing is due.";
    return card("plan-work", title, html("p", { class: "empty" }, words));
  }
  const heads = [["Asset"], ["Replace by"], ["Chance of failure", "number"], ["What to do, and why", "why"]];
  const table = html(
    "table",
    { class: "data work" },
    html("thead", {}, html("tr", {}, heads.map(([text, kind = ""]) => html("th", { scope: "col", class: kind }, text)))),
    html("tbody", {}, plan.work.slice(0, MOST_ROWS).map((row) => workRow(row, showsFleet))),
  );
  return card("plan-work", `${title}: ${count(plan.work.length, "asset")}`, table, more(plan.work, MOST_ROWS));
}

function spares(plan) {
  const heads = ["On the list", "Expected use", "Enough 19 times in 20"].map((text) => html("th", { scope: "col", class: "number" }, text));
  const rows = plan.spares.map((row) => {
    const failures = row.failures !== null && `${parts(row.failures)} ${parts(row.failures) === "1" ? "failure" : "failures"} expected with nothing replaced early`;
    const about = [failures, row.unplanned && `leaves out ${number(row.unplanned)} that cannot be planned`].filter(Boolean).join("; ");
    const cells = [row.listed, row.expected, row.p95].map((value) => html("td", { class: "number" }, parts(value)));
    return html("tr", {}, html("th", { scope: "row" }, row.fleet, html("small", {}, about)), cells);
  });
  const head = html("thead", {}, html("tr", {}, html("th", { scope: "col" }, "Fleet"), heads));
  return card("plan-spares", "Spares", html("table", { class: "data" }, head, html("tbody", {}, rows)));
}

/** Assets with the same reason are named together. */
function grouped(id, title, rows, showsFleet) {
  const byWhy = new Map();
  for (const row of rows) {
    const why = [showsFleet && `${row.fleet}:`, row.why, isPressing(row) && adviceWords(row)].filter(Boolean).join(" ");
    byWhy.set(why, byWhy.get(why) ?? []).get(why).push(row);
  }
  const items = [...byWhy].slice(0, MOST_ROWS).map(([why, own]) => {
    const names = own.slice(0, MOST_NAMED).flatMap((row, place) => [place > 0 && ", ", link(row)]);
    return html("li", {}, html("p", {}, names), more(own, MOST_NAMED), html("p", { class: "muted" }, unbroken(why)));
  });
  const unshown = [...byWhy.values()].slice(MOST_ROWS).flat();
  return rows.length > 0 && card(id, `${title}: ${count(rows.length, "asset")}`, html("ul", {}, items), more(unshown, 0));
}

function draw(plan) {
  const showsFleet = plan.spares.length > 1;
  const notes = plan.notes.map((note) => html("p", { class: "notice" }, note));
  if (plan.spares.length === 0) return [notes, html("p", { class: "empty" }, "No asset matches.")];
  return [
    notes,
    spares(plan),
    work(plan, showsFleet),
    grouped("plan-watch", "Watch", plan.watch, showsFleet),
    grouped("plan-unplanned", "Cannot be planned", plan.unplanned, showsFleet),
  ];
}

export function mount(root) {
  const period = html("select", { id: "plan-within", onchange: () => go({ within: period.value }, { replace: true }) });
  const filters = html("span", { class: "choices" });
  const download = html("a", { class: "button", download: "plan.csv" }, "Download CSV");
  const trouble = html("p", { id: "plan-trouble", class: "notice critical", role: "status", hidden: "" });
  const body = html("div", { class: "plan" });
  const controls = html("div", { class: "controls plan-controls" }, html("label", { for: "plan-within" }, "The next"), period, filters, download);
  root.append(controls, trouble, body);
  let last; // the plan that is shown

  /** A refusal is about what was asked. With any other failure, the last plan is better than none. */
  function fail({ status, message }) {
    if (status === 400) last = undefined;
    if (!last) refill(body, null, () => null);
    const absence = last ? `This is its last plan, from ${moment(last.from)}.` : "There is no plan yet.";
    trouble.textContent = status === 400 ? `There is no plan: ${message}.` : `The agent does not answer. ${absence}`;
  }

  return async ({ address, choices }) => {
    const within = address.within || USUAL_PERIOD;
    const periods = Object.entries({ ...PERIODS, [within]: Object.hasOwn(PERIODS, within) ? PERIODS[within] : within });
    refill(period, periods, () => periods.map(([value, text]) => html("option", { value }, text)));
    period.value = within;
    drawPlanFilters(filters, address, choices);
    const query = new URLSearchParams([["within", within], ...filtersIn(address)]);
    download.href = `api/plan.csv?${query}&${new URLSearchParams({ timezone: ZONE, decimal: DECIMAL_MARK })}`;
    const plan = await getJson(`api/plan?${query}`).catch(fail);
    trouble.hidden = Boolean(plan);
    download.hidden = !plan;
    body.classList.toggle("old", !plan);
    if (!plan) return;
    last = plan;
    refill(body, [{ ...plan, from: null, until: day(plan.until) }, address], () => draw(plan));
  };
}
