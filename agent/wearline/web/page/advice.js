// The agent's advice in words. It takes an estimate or a row of the plan, and works out no date.

import { html } from "./dom.js";
import { day } from "./words.js";

const SENTENCES = {
  failed: "Replace it, and record the replacement.",
  too_late: "Find a part now, or plan a stop: it will probably fail before an order can come.",
  stop: "Repair or stop it as soon as you can.",
  replace: "Replace it now.",
};
const NOTES = { too_late: "find a part now", stop: "repair or stop it", replace: "replace now", order: "order now" };

/** The same sentences as in the agent's alerts. It is undefined if there is no advice. */
export function adviceWords({ advice, status, replace_by, order_by }) {
  if (advice === "stop" && status === "idle") return "Repair it before it runs again.";
  if (advice === "order") return `Order the part now${replace_by ? `, to replace it by ${day(replace_by)}` : ""}.`;
  if (advice !== "plan" || !replace_by) return SENTENCES[advice];
  return `Plan to replace it by ${day(replace_by)}${order_by ? `, and order the part by ${day(order_by)}` : ""}.`;
}

/** A line must not break within a date. */
export const actionLine = (text = "") =>
  html("p", { class: "action" }, text.split(/(\d{4}-\d\d-\d\d)/).map((part, place) => (place % 2 ? html("time", {}, part) : part)));

/** A few words to stand under the date. */
export const adviceNote = ({ advice, order_by }) => NOTES[advice] ?? (advice === "plan" && order_by && `order by ${day(order_by)}`);

/** Whether something is to be done now. */
export const isPressing = ({ advice }) => Object.hasOwn(NOTES, advice);
