// Polls the agent, and draws what the address asks for.

import { entryAt, go, hrefWith, readAddress } from "./address.js";
import { getJson, now } from "./api.js";
import { drawAsset } from "./asset.js";
import { drawClosed } from "./closed.js";
import { drawCondition, watchAgent } from "./condition.js";
import { byId } from "./dom.js";
import { groupBy, makeEntries } from "./entries.js";
import { drawFilters, drawSearch } from "./filters.js";
import { choices, filtered, grouped, inTile, sorted } from "./fleet.js";
import { mounted } from "./modules.js";
import { detailAddress } from "./period.js";
import { drawTable, focusRow } from "./table.js";
import { ZONE, number, second } from "./words.js";

const PAGE_SIZE = 50;
const MOST_NAMES = 5;
const SHORTEST_PAUSE_MS = 2000;
const PAUSE_MS_PER_ASSET = 1; // a large fleet costs the gateway more to list

const wide = matchMedia("(min-width: 1000px)");
const drawPlan = mounted("plan.js", byId("plan"));
const agent = { status: {}, answers: null, answered: null, listed: true };
let plant; // the entries, and what is worked out from them once for each poll
let selected, detail; // the entry that the panel shows, and the answer for it
let asked; // the address of the last request for that answer
let paths = []; // of the listed assets, on all pages
let page = 0;
let newestPoll = 0;

function digest() {
  const entries = makeEntries(agent.answers, now());
  const machines = groupBy(entries, ({ machine }) => machine);
  plant = { entries, machines, choices: choices(entries), orders: new Map() };
}

function inOrder(order) {
  if (!plant.orders.has(order)) plant.orders.set(order, sorted(plant.entries, order));
  return plant.orders.get(order);
}

function drawUnknownAssets() {
  const names = [...new Set(agent.answers.fleets.flatMap((fleet) => fleet.unknown_assets ?? []))];
  const more = names.length > MOST_NAMES ? ` and ${number(names.length - MOST_NAMES)} more` : "";
  byId("unknown").hidden = names.length === 0;
  byId("unknown").textContent =
    `Events wait for assets that have sent no reading. Are the names right? ` +
    `${names.slice(0, MOST_NAMES).join(", ")}${more}`;
}

/** Draw the pager, and return the entries on its page. */
function turnPage(listed, wanted) {
  const last = Math.max(Math.ceil(listed.length / PAGE_SIZE) - 1, 0);
  page = Math.min(Math.max(parseInt(wanted) - 1 || 0, 0), last);
  paths = listed.map(({ path }) => path);
  const first = page * PAGE_SIZE;
  const shown = listed.slice(first, first + PAGE_SIZE);
  byId("pager").hidden = last === 0;
  // A disabled button would drop the keyboard's focus.
  byId("previous").ariaDisabled = page === 0;
  byId("next").ariaDisabled = page === last;
  byId("shown").textContent = `${number(first + 1)} to ${number(first + shown.length)} of ${number(listed.length)}`;
  byId("empty").hidden = shown.length > 0;
  byId("empty").textContent = plant.entries.length
    ? "No asset matches."
    : "No readings yet. “wearline check --listen 30” shows what reaches the agent.";
  return shown;
}

/** The entries of the chosen page, with the headings of their groups among them. */
function linesOf(listed, { by, page: wanted }) {
  if (!by) return turnPage(listed, wanted);
  const groups = grouped(listed, by);
  const shown = grouped(turnPage([...groups.values()].flat(), wanted), by);
  return [...shown].flatMap(([title, own]) => [{ title, members: groups.get(title) }, ...own]);
}

function drawAssets(address) {
  const found = filtered(inOrder(address.order), address);
  const listed = inTile(found, address.show);
  const lines = linesOf(listed, address);
  // Until the user chooses, a wide screen follows the most urgent asset.
  const isReordered = address.order && !address.q && !address.page;
  const fallback = wide.matches ? (isReordered ? sorted(listed)[0] : lines.find(({ path }) => path)) : undefined;
  selected = address.path ? entryAt(plant.entries, address.path) : fallback;
  document.body.classList.toggle("chosen", Boolean(address.path));
  byId("asset").hidden = !address.path && !selected;
  byId("back").href = hrefWith({ path: "" });
  drawFilters(address, found, plant.choices, plant.machines.size < plant.entries.length);
  drawTable(lines, selected?.path, plant.choices.has("fleet"));
  drawClosed(agent.answers.fleets.filter(({ fleet }) => !address.fleet || fleet === address.fleet));
  drawSelected();
  if ((selected && detailAddress(selected)) !== asked) fetchDetail();
}

function draw() {
  const address = readAddress();
  const planning = address.tab === "plan";
  for (const [name, tab] of [["assets", ""], ["plan", "plan"]]) {
    byId(`${name}-tab`).href = hrefWith({ tab });
    byId(`${name}-tab`).ariaCurrent = planning === Boolean(tab) ? "page" : null;
  }
  byId("assets-view").hidden = planning && Boolean(plant);
  byId("plan").hidden = !byId("assets-view").hidden;
  drawSearch(address);
  if (!plant) return;
  if (planning) drawPlan({ address, choices: plant.choices });
  else drawAssets(address);
  const title = planning ? "Plan" : address.path && selected?.estimate.asset;
  document.title = title ? `${title} · Wearline` : "Wearline";
}

function drawSelected() {
  const others = selected ? plant.machines.get(selected.machine).filter(({ path }) => path !== selected.path) : [];
  drawAsset(selected, { detail: detail?.path === selected?.path ? detail : undefined, others, writing: agent.writing });
}

async function fetchDetail() {
  const path = selected?.path;
  const address = (asked = selected && detailAddress(selected));
  // A failure here leaves the figures without charts; the banner tells of an outage.
  const answer = path && (await getJson(address).catch(() => null));
  if (!answer?.track || address !== asked) return;
  detail = { ...answer, path };
  drawSelected();
}

function drawAgent() {
  const unlisted = agent.status.state === "ok" && !agent.listed;
  drawCondition(unlisted ? { ...agent.status, state: "unlisted" } : agent.status, agent.answered);
  if (!plant) byId("empty").textContent = agent.status.state === "starting" ? "The assets show once it has started." : "Loading…";
}

/** Null while the agent starts: it has no fleets then, and an empty list would not be true. */
async function fetchAnswers() {
  const fleets = await getJson("api/fleets");
  if (fleets.length === 0) return null;
  const [assets, facts, alerts] = await Promise.all(["assets", "facts", "alerts"].map((name) => getJson(`api/${name}`)));
  return { fleets, assets, facts, alerts };
}

async function refresh() {
  const poll = ++newestPoll;
  const answers = await fetchAnswers().catch(() => undefined);
  if (poll !== newestPoll) return;
  agent.listed = answers !== undefined;
  if (answers) {
    Object.assign(agent, { answers, answered: second(now()) });
    byId("updated").textContent = `Updated ${agent.answered} · ${ZONE} time`;
  }
  drawAgent();
  if (!agent.answers) return;
  const before = selected?.path;
  digest(); // with no new answers too, as the readings grow older
  drawUnknownAssets();
  draw();
  if (answers && selected?.path === before && !byId("assets-view").hidden) await fetchDetail();
}

async function poll() {
  try {
    if (!document.hidden || !plant) await refresh();
  } finally {
    setTimeout(poll, Math.max(SHORTEST_PAUSE_MS, (plant?.entries.length ?? 0) * PAUSE_MS_PER_ASSET));
  }
}

function onStatus(status) {
  const recovered = status.state === "ok" && agent.status.state && agent.status.state !== "ok";
  Object.assign(agent, { status, writing: status.writing ?? agent.writing, listed: agent.listed || recovered });
  drawAgent();
  if (recovered) refresh();
  else if (selected) drawSelected();
}

const pageKey = (index) => (index > 0 ? index + 1 : "");

function flip(button, offset) {
  if (button.ariaDisabled === "true") return;
  go({ page: pageKey(page + offset) });
  byId("fleet").scrollIntoView();
}

function onNavigate({ oldURL }) {
  const left = selected?.path;
  const wasOpen = /#[^?]/.test(oldURL);
  const wasInPlan = byId("plan").contains(document.activeElement);
  draw();
  if (byId("assets-view").hidden) return;
  if (!readAddress().path) return wasOpen && focusRow(left);
  if (wide.matches && !wasInPlan) return;
  byId("asset").focus();
  scrollTo(0, 0);
}

/** Move the focus by `offset` rows, across pages too; from outside the list, to the first row shown. */
function step(from, offset) {
  const place = from ? paths.indexOf(from) + offset : page * PAGE_SIZE;
  if (!paths[place]) return;
  const path = paths[place];
  go({ page: pageKey(Math.floor(place / PAGE_SIZE)), ...(wide.matches && { path }) }, { replace: true });
  focusRow(path);
}

function enterPanel(path) {
  go({ path });
  byId("asset").focus();
  if (!wide.matches) scrollTo(0, 0);
}

function leavePanel() {
  const left = selected?.path;
  if (!wide.matches || !byId("asset").contains(document.activeElement)) go({ path: "" });
  focusRow(left);
}

function onKey(event) {
  const { key, target } = event;
  if (event.ctrlKey || event.metaKey || event.altKey || byId("act").open || byId("assets-view").hidden) return;
  const typing = target.matches("input, textarea, select");
  const searching = target === byId("search");
  const row = byId("rows").contains(target) && target.dataset.path;
  const first = searching && byId("rows").querySelector("a")?.dataset.path;
  if (key === "/" && !typing) byId("search").focus();
  else if (key === "ArrowDown" && (searching || row)) step(row, 1);
  else if (key === "ArrowUp" && row) step(row, -1);
  else if ((key === "Enter" && (row || first)) || (key === "ArrowRight" && row)) enterPanel(row || first);
  else if (key === "Escape" && !searching && readAddress().path) leavePanel();
  else return;
  event.preventDefault();
}

/** Once the user turns to the panel, it must not change to another asset under their hands. */
function keepSelected() {
  if (selected && !readAddress().path) go({ path: selected.path }, { replace: true });
}

byId("previous").addEventListener("click", ({ target }) => flip(target, -1));
byId("next").addEventListener("click", ({ target }) => flip(target, 1));
byId("asset").addEventListener("focusin", keepSelected);
addEventListener("hashchange", onNavigate);
addEventListener("choice", draw);
addEventListener("written", refresh);
addEventListener("keydown", onKey);
addEventListener("resize", draw);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
draw();
watchAgent(onStatus);
poll();
