// What only a person can tell the agent about a part, with a button for each answer.

import { actButton, suspectedRepair } from "./act.js";
import { html } from "./dom.js";
import { countOrDate } from "./words.js";

const question = (id, text, buttons) =>
  html("div", { id, class: "notice warning question" }, html("p", {}, text), buttons && html("div", { class: "controls" }, buttons));

export function questions(entry, writing) {
  const suspected = suspectedRepair(entry);
  return [
    writing && suspected &&
      question("was-replaced", `Was it replaced at about ${countOrDate(suspected.at, entry.fleet)}?`, [
        actButton(entry, { event: "replaced", at: suspected.at }, { label: "It was replaced" }),
        actButton(entry, { event: "withdrawn", of: suspected.id }, { label: "It was not", kind: "not_replaced" }),
      ]),
    entry.estimate.repair_known === false &&
      question(
        "was-repaired",
        "Was it repaired? Readings have come since its failure, and the figures take them for a new part's. If it is still down, they do not hold.",
        writing && actButton(entry, { event: "replaced" }),
      ),
  ];
}
