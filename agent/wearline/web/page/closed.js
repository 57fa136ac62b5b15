// How each rule's alerts turned out, by what people said when they closed them.

import { byId, html, refill } from "./dom.js";
import { number, percent } from "./words.js";

const TITLES = ["Fleet", "Rule", "Confirmed", "False alarms", "Right"];

function line({ fleet, rule, confirmed, false_alarm }) {
  const figures = [number(confirmed), number(false_alarm), percent(confirmed / (confirmed + false_alarm))];
  return html(
    "tr",
    {},
    [fleet, rule].map((name) => html("th", { scope: "row" }, html("bdi", {}, name))),
    figures.map((figure) => html("td", {}, figure)),
  );
}

export function drawClosed(fleets) {
  const rows = fleets.flatMap(({ fleet, closed_alerts = [] }) => closed_alerts.map((own) => ({ fleet, ...own })));
  byId("closed").hidden = rows.length === 0;
  refill(byId("closed"), rows, () => [
    html("h3", { id: "closed-title" }, "Closed alerts"),
    html(
      "table",
      {},
      html("thead", {}, html("tr", {}, TITLES.map((title) => html("th", { scope: "col" }, title)))),
      html("tbody", {}, rows.map(line)),
    ),
  ]);
}
