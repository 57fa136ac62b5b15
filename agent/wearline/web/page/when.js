// The date or count that a user types for an event: shown back in words, with a warning if it looks like a slip.

import { now } from "./api.js";
import { ago, countOrDate, known, precise } from "./words.js";

const LONG_AGO_MS = 30 * 86_400_000;
// A count runs on a little after its newest reading, by up to this share of the life so far.
const AHEAD_SHARE = 0.1;

/** In the form that an event's `at` takes. */
export const asSent = (typed, { clock }) => (clock === "wall" ? new Date(typed).toISOString() : Number(typed));

/** `began` and `newest` are from the asset's route `span`. */
function doubtOfCount(at, { began, newest }, fleet) {
  const shown = (count) => countOrDate(count, fleet);
  if (known(began) && at < began) return `That is before this part's life began, at ${shown(began)}.`;
  const last = newest ?? began;
  if (!known(last)) return "";
  const [lived, gap] = [last - (began ?? 0), `${precise(Math.abs(at - last))} ${fleet.unit}`];
  if (at - last > Math.max(AHEAD_SHARE * lived, 1)) return `That is ${gap} past its newest count, ${shown(last)}.`;
  return last - at > lived / 2 ? `That is ${gap} before its newest count, ${shown(last)}.` : "";
}

function doubtOfDate(at, { began }, fleet) {
  if (Date.parse(at) < Date.parse(began)) return `That is before this part's life began, on ${countOrDate(began, fleet)}.`;
  return now() - Date.parse(at) > LONG_AGO_MS ? "That is more than a month ago." : "";
}

/** The value in words, and why it may be wrong. `span` is empty until the agent has given it. */
export function review(at, span, fleet) {
  const shown = countOrDate(at, fleet);
  if (fleet.clock !== "wall") return { shown, doubt: doubtOfCount(at, span, fleet) };
  return { shown: `${shown}, ${ago(now() - Date.parse(at))}`, doubt: doubtOfDate(at, span, fleet) };
}
