// Which part of an asset's past is charted, and which of its sensors.

import { go, readAddress } from "./address.js";
import { html } from "./dom.js";
import { number } from "./words.js";

const BY_DATE = [["1d", "Day"], ["7d", "Week"], ["30d", "Month"], ["365d", "Year"]];
const BY_COUNT = [100, 1000, 10_000].map((count) => [String(count), number(count)]);
const SENSORS_AT_ONCE = 12; // as many as the agent gives in one answer

let turned = {}; // the asset whose sensors the user has paged through, and how many to skip

const periods = ({ fleet }) => [...(fleet.clock === "wall" ? BY_DATE : BY_COUNT), ["all", "All"]];
const skipOf = ({ path }) => (turned.path === path ? turned.skip : 0);

/** Only a fleet with a score has periods. Any other charts its present life. */
export function periodOf(entry) {
  const { period } = readAddress();
  if (!entry.fleet.signals?.length) return undefined;
  return periods(entry).some(([value]) => value === period) ? period : "all";
}

export const detailAddress = (entry) =>
  `api/assets/${entry.path}/detail${periodOf(entry) ? `?period=${periodOf(entry)}&skip=${skipOf(entry)}` : ""}`;

export function periodChoice(entry) {
  const chosen = periodOf(entry);
  const button = ([value, text]) =>
    html(
      "button",
      { type: "button", "data-key": `period ${value}`, "aria-pressed": value === chosen, onclick: () => go({ period: value === "all" ? "" : value }) },
      text,
    );
  const label = entry.fleet.clock === "wall" ? "Period" : `Last ${entry.estimate.unit}`;
  return chosen && html("div", { class: "controls periods", role: "group", "aria-label": "Period" }, html("span", { class: "muted" }, label), periods(entry).map(button));
}

export const showsDifference = () => readAddress().view === "difference";

/** Over months the conditions move a sensor far more than a fault does, and this takes them out. */
export function differenceChoice() {
  const onclick = () => go({ view: showsDifference() ? "" : "difference" });
  const button = html("button", { type: "button", "data-key": "difference", "aria-pressed": showsDifference(), onclick }, "Difference from expected");
  return html("div", { class: "controls periods" }, button);
}

export function sensorPager(entry, total = 0) {
  const skip = skipOf(entry);
  const turn = (text, to) => {
    const onclick = () => {
      turned = { path: entry.path, skip: to };
      dispatchEvent(new Event("choice"));
    };
    return html("button", { type: "button", "data-key": text, disabled: to < 0 || to >= total ? "" : undefined, onclick }, text);
  };
  const shown = `${number(skip + 1)} to ${number(Math.min(skip + SENSORS_AT_ONCE, total))} of ${number(total)}`;
  const buttons = [turn("Previous sensors", skip - SENSORS_AT_ONCE), turn("Next sensors", skip + SENSORS_AT_ONCE)];
  return (total > SENSORS_AT_ONCE || skip > 0) && html("div", { class: "controls" }, html("span", { class: "muted" }, shown), buttons);
}
