// The controls above the list. They write to the address, and are drawn from it.

import { go } from "./address.js";
import { byId, html, refill } from "./dom.js";
import { FACT, NOT_GIVEN, filtersIn, inTile, spelling } from "./fleet.js";
import { capital, number } from "./words.js";

const choose = (changes, options) => go({ page: "", ...changes }, options);
const titleOf = (key) => capital(key.replace(FACT, ""));

function select(key, label, options) {
  return html(
    "select",
    { "aria-label": label, "data-key": key, onchange: ({ target }) => choose({ [key]: target.value }) },
    options.map(([value, text]) => html("option", { value }, text)),
  );
}

const filterSelects = (offered) =>
  [...offered].map(([key, values]) =>
    select(key, titleOf(key), [["", `${titleOf(key)}: all`], ...values.map((value) => [value, value === NOT_GIVEN ? "Not given" : value])]),
  );

function selects(offered, hasParts) {
  const keys = [...(hasParts ? ["machine"] : []), ...offered.keys()].filter(
    (key) => !(hasParts && key === `${FACT}machine`),
  );
  const groupings = keys.map((key) => [key, `By ${key.replace(FACT, "")}`]);
  return [
    filterSelects(offered),
    select("alerts", "Alerts", [["", "Alerts: any"], ["unseen", "Not acknowledged"]]),
    keys.length > 0 && select("by", "Group", [["", "No groups"], ...groupings]),
  ];
}

/** `draw` makes the controls from the values that are offered, and from `more`. */
function drawChoices(root, address, choices, draw, more) {
  // A filter in an old link stays in sight even if no asset has that value any more.
  const [offered, chosen] = [new Map(choices), { ...address }];
  for (const [key, value] of filtersIn(address)) {
    const values = offered.get(key) ?? [];
    chosen[key] = values.find((one) => spelling(key, one) === spelling(key, value)) ?? value;
    offered.set(key, [...new Set([...values, chosen[key]])]);
  }
  refill(root, [[...offered], more], () => draw(offered, more));
  for (const control of root.children) {
    const value = chosen[control.dataset.key] ?? "";
    if (control.value !== value) control.value = value;
    control.classList.toggle("set", Boolean(value));
  }
}

/** The filters that the plan follows too: the fleet and the facts. */
export const drawPlanFilters = (root, address, choices) => drawChoices(root, address, choices, filterSelects);

/** `found` has passed every filter but the tile. */
export function drawFilters(address, found, choices, hasParts) {
  for (const button of byId("groups").children) {
    const total = inTile(found, button.value).length;
    button.firstChild.textContent = number(total);
    button.classList.toggle("some", total > 0);
    button.setAttribute("aria-pressed", button.value === (address.show ?? ""));
  }
  for (const button of byId("columns").querySelectorAll("button")) {
    button.parentNode.setAttribute("aria-sort", button.value === (address.order ?? "") ? "ascending" : "none");
  }
  drawChoices(byId("choices"), address, choices, selects, hasParts);
  const inForce = filtersIn(address).length + Boolean(address.alerts);
  byId("more-filters").textContent = inForce ? `Filters (${inForce})` : "Filters";
}

/** Apart from the rest, since the box is the user's alone while they type. */
export function drawSearch({ q = "" }) {
  if (byId("search").value !== q) byId("search").value = q;
}

for (const button of byId("groups").children) {
  // With no asset chosen, the panel follows the most urgent one of the tile.
  button.addEventListener("click", () => choose({ show: button.value, path: "" }));
}
for (const button of byId("columns").querySelectorAll("button")) {
  button.addEventListener("click", () => choose({ order: button.value }));
}
byId("search").addEventListener("input", ({ target }) => choose({ q: target.value }, { replace: true }));
byId("more-filters").addEventListener("click", ({ target }) => {
  target.setAttribute("aria-expanded", target.getAttribute("aria-expanded") !== "true");
});
