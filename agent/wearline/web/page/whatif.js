// A section of the asset's panel: its forecast if operating conditions change now.

import { getJson, now } from "./api.js";
import { html, refill } from "./dom.js";
import { amount, capital, chance, day, known, number, precise } from "./words.js";

const figure = (title, value, about) => html("div", {}, html("dt", {}, title), html("dd", {}, html("b", {}, value), html("small", {}, about)));
const times = (factor) => factor.toLocaleString("en", { maximumSignificantDigits: 3 });

const listed = (values) => Object.entries(values).map(([name, value]) => `${name} ${precise(value)}`).join(" and ");
const NO_CONDITIONS = "Its model knows no operating conditions, such as a load, so it cannot tell what a change would do.";

/** `until` is the day that was asked about, if any was. */
function draw(answer, until) {
  if (answer.why) return html("p", { class: "notice warning" }, answer.why);
  const { unchanged, unit, failure_probability_until: risk } = answer;
  const basis = answer.basis === "asset" ? "as it has run so far" : "under the fleet's usual conditions";
  return [
    html("p", { class: "asked" }, html("b", {}, "With ", html("bdi", {}, listed(answer.conditions)), " from now on:")),
    ...answer.warnings.map((text) => html("p", { class: "notice warning" }, text)),
    html(
      "dl",
      { class: "figures" },
      figure("Life left then", amount(answer.rul, unit), `90 % range ${number(answer.rul_p05)} to ${number(answer.rul_p95)}`),
      answer.expected_failure && figure("Expected failure then", day(answer.expected_failure), `unchanged: ${day(unchanged.expected_failure)}`),
      known(risk) && figure(`Chance that it lasts until ${until}`, chance(1 - risk), `unchanged: ${chance(1 - unchanged.failure_probability_until)}`),
    ),
    risk === null && html("p", { class: "notice" }, "Its usage a day is not known yet, so the chance of lasting until a date cannot be given."),
    html(
      "p",
      { class: "muted" },
      `That is ${times(answer.factor)} times (${times(answer.factor_p05)} to ${times(answer.factor_p95)}) its life ${basis}. `,
      `This life has averaged ${listed(answer.so_far)}.`,
    ),
  ];
}

export function mount(root) {
  const fields = html("span", { class: "controls" });
  const until = html("input", { type: "date" });
  const form = html("form", { class: "controls" }, fields, html("label", {}, "until ", until), html("button", {}, "Forecast"));
  const result = html("div", { class: "what-if-result", role: "status" });
  root.classList.add("what-if");
  const unable = html("p", { class: "muted" }, NO_CONDITIONS);
  root.append(html("h3", {}, "What if it ran differently?"), unable, form, result);
  let path;
  let query = null;

  const show = (answer) => refill(result, answer, () => answer && draw(answer, until.value));
  const refusal = ({ status, message }) => ({ why: status ? `${capital(message).replace(/\.$/, "")}.` : "The agent does not answer." });

  async function ask() {
    const asked = query;
    if (!asked) return;
    const answer = await getJson(`api/assets/${path}/what-if?${asked}`).catch(refusal);
    if (asked === query) show(answer);
  }

  // An answer must not stand beside values that it is not for.
  form.oninput = () => {
    query = null;
    show(null);
  };

  form.onsubmit = (event) => {
    event.preventDefault();
    const inputs = [...fields.querySelectorAll("input")];
    const given = inputs.filter((input) => input.value);
    const end = until.value && new Date(`${until.value}T00:00`);
    if (given.length === 0) return show({ why: `Type a new value for ${inputs.map((input) => input.dataset.condition).join(" or ")}.` });
    if (end && !(end > now())) return show({ why: "Choose a date after today, or leave it empty." });
    query = new URLSearchParams(given.map((input) => [input.dataset.condition, input.value]));
    if (end) query.set("until", end.toISOString());
    ask();
  };

  return (context) => {
    ({ path } = context);
    const { conditions } = context.fleet;
    const field = (name) => html("label", {}, `${name} `, html("input", { type: "number", step: "any", "data-condition": name }));
    form.hidden = conditions.length === 0;
    unable.hidden = !form.hidden;
    refill(fields, conditions, () => conditions.map(field));
    return ask();
  };
}
