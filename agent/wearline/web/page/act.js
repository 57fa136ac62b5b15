// The form through which a planner sends an event.

import { getJson, now, postJson } from "./api.js";
import { byId, html } from "./dom.js";
import { asSent, review } from "./when.js";
import { alertName, countOrDate, OUTCOMES } from "./words.js";

const SHELVINGS = [["8h", "8 hours"], ["1d", "1 day"], ["7d", "7 days"], ["30d", "30 days"]];
const SHOWN_MS = 5000;
const SPAN_MS = 4000; // after this the form goes on without knowing the asset's newest count

/** By event, or by outcome: its button, what it does, and the word once it is done. */
const EVENTS = {
  acknowledged: ["Acknowledge", "Others see that you have seen it, until the alert ends.", "Acknowledged"],
  confirmed: ["Confirm", "The alert was right: something was wrong. This goes into its rule's record.", "Confirmed"],
  false_alarm: ["False alarm", "Nothing was wrong. This goes into its rule's record, and does not end the alert.", "Closed as a false alarm"],
  shelved: ["Shelve", "Nobody is notified of this alert for so long. It stays on the page.", "Shelved"],
  failed: ["Record a failure", "This ends the part's life.", "Failure recorded"],
  replaced: ["Record a replacement", "This starts a new life, and ends the old part's alerts.", "Replacement recorded"],
  installed: ["Give the date", "Say when the part that runs now was fitted. Its age then counts from there.", "Date recorded"],
  serviced: ["Record a service", "Greased, cleaned or adjusted: the same life goes on.", "Service recorded"],
  normal: [
    "Mark as normal",
    "Use this if the machine is healthy, as after a sensor was recalibrated or the process changed for good. " +
      "How it runs now becomes what is expected, and the alert ends. You can withdraw it in the timeline.",
    "Marked as normal",
  ],
  withdrawn: ["Withdraw", "It is taken back, as if it had never come.", "Withdrawn"],
  not_replaced: [
    "It was not replaced",
    "The old part is still in, so its age counts on and the alert ends. If this is a mistake, withdraw it in the timeline.",
    "Recorded as not replaced",
  ],
};
const DATED = ["failed", "replaced", "serviced"];
/** The events that may name a component, and what each then does if that differs. */
const OF_A_COMPONENT = {
  replaced: "Only this component is new, and the machine's life goes on. Its alert ends once its readings are healthy.",
  serviced: EVENTS.serviced[1],
  normal: EVENTS.normal[1],
};

const kindOf = ({ event, outcome }) => outcome ?? event;

/** The alert of a replacement that the readings show and nobody has reported. Only that alert has an `at`. */
export const suspectedRepair = ({ alerts }) => alerts.find(({ at }) => at !== undefined && at !== null);

function effectOf({ fleet }, event, component) {
  if (component && event in OF_A_COMPONENT) return OF_A_COMPONENT[event];
  if (event !== "replaced" || !fleet.sensors) return EVENTS[event][1];
  return "This starts a new life. If the readings are still off, the anomaly alert comes back.";
}

/** A browser may refuse storage, and then the user types it again. */
function kept(storage, key, value) {
  try {
    if (value !== undefined) window[storage].setItem(`wearline.${key}`, value);
    return window[storage].getItem(`wearline.${key}`) ?? "";
  } catch {
    return "";
  }
}

/** `crypto.randomUUID` is missing over plain HTTP. */
const newId = () =>
  `page-${Array.from(crypto.getRandomValues(new Uint8Array(8)), (byte) => byte.toString(16).padStart(2, "0")).join("")}`;

const field = (label, control, hint) => html("label", {}, html("span", {}, label, hint && html("small", {}, hint)), control);

const reviewLine = () => html("p", { class: "notice review", role: "status" });

/** The labels are for a date and for a count. */
function timeField({ fleet }, name, [dated, counted], ifEmpty) {
  const hint = ifEmpty && `if empty, ${ifEmpty}`;
  if (fleet.clock !== "wall") {
    const count = html("input", { name, type: "number", min: 0, step: "any" });
    return field(counted, count, `the machine's own, in ${fleet.unit}; ${hint}`);
  }
  const local = new Date(now() - new Date().getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
  return field(dated, html("input", { name, type: "datetime-local", max: local, required: ifEmpty ? undefined : "" }), hint);
}

/** An event with no time of its own is of today, and does not answer the question about an earlier repair. */
function atField(entry, { event, at }) {
  const suspected = at === undefined && event !== "failed" && suspectedRepair(entry);
  return [
    timeField(entry, "at", ["When", "At which count"], at === undefined ? "now" : countOrDate(at, entry.fleet)),
    suspected && html("p", { class: "muted" }, `Its wear fell back at about ${countOrDate(suspected.at, entry.fleet)}. If this work was done then, say so here.`),
  ];
}

/** Shows the typed time back, and returns the warning about it, if there is one. */
function reviewTime(form, entry, event, span) {
  const input = form.elements.at ?? form.elements.from;
  const { shown, doubt } = input?.value && input.validity.valid ? review(asSent(input.value, entry.fleet), span, entry.fleet) : {};
  // A part may have been fitted at any time before its readings began.
  const warning = event === "installed" ? "" : doubt;
  const line = form.querySelector(".review");
  line?.replaceChildren(...(shown ? [html("b", {}, `${shown}.`), warning ? ` ${warning} Is it right?` : ""] : []));
  line?.classList.toggle("warning", Boolean(warning));
  return warning;
}

function componentField({ fleet: { components = [] } }, { event, component }) {
  const option = ({ name }) => html("option", { value: name, selected: name === component ? "" : undefined }, name);
  const choice = html("select", { name: "component" }, html("option", { value: "" }, "The whole machine"), components.map(option));
  return components.length > 0 && event in OF_A_COMPONENT && field("Component", choice);
}

function sensorBoxes({ fleet }, component) {
  const { sensors } = fleet.components.find(({ name }) => name === component) ?? fleet;
  return sensors.map((name) => html("label", {}, html("input", { type: "checkbox", name: "sensors", value: name }), html("bdi", {}, name)));
}

const normalFields = (entry, { component }) => [
  html("details", {}, html("summary", {}, "Only some sensors"), html("div", { class: "boxes" }, sensorBoxes(entry, component))),
  timeField(entry, "from", ["Normal since", "Normal since which count"], "since the alert began, or else its latest readings"),
];

/** Keep the form's words and its list of sensors in step with the chosen component. */
function chooseComponent(form, entry, event) {
  const component = form.elements.component.value;
  form.querySelector(".effect").textContent = effectOf(entry, event, component);
  form.querySelector(".boxes")?.replaceChildren(...sensorBoxes(entry, component));
}

function fields(entry, content) {
  const token = html("input", { name: "token", type: "password", required: "", autocomplete: "off" });
  const shelvings = SHELVINGS.map(([value, text]) => html("option", { value, selected: value === "7d" ? "" : undefined }, text));
  token.value = kept("sessionStorage", "token");
  const asked = field("Token", token, "from the agent's http_token_file");
  asked.hidden = Boolean(token.value);
  return [
    content.event === "shelved" && field("For", html("select", { name: "for" }, shelvings)),
    componentField(entry, content),
    content.event === "normal" && [normalFields(entry, content), reviewLine()],
    field("Note", html("textarea", { name: "note", rows: 3, maxlength: 2000, autofocus: "" })),
    DATED.includes(content.event) && [atField(entry, content), reviewLine()],
    content.event === "installed" && [timeField(entry, "at", ["Fitted on"]), reviewLine()],
    field("Your name", html("input", { name: "by", maxlength: 100, value: kept("localStorage", "by") })),
    asked,
  ];
}

function announce(text) {
  byId("done").textContent = text;
  setTimeout(() => byId("done").textContent === text && byId("done").replaceChildren(), SHOWN_MS);
}

/** Returns what to add to the word that it is done: the time that was sent, and whether the event waits for it. */
async function send(form, entry, content) {
  const data = new FormData(form);
  const typed = [...data].map(([name, value]) => [name, value.trim()]);
  const { token = "", at, from, ...more } = Object.fromEntries(typed.filter(([, value]) => value));
  if (/[^ -~]/.test(token)) throw Object.assign(new Error("That is not the token."), { status: 401 });
  const chosen = {
    ...(data.has("at") && { at: at ? asSent(at, entry.fleet) : (content.at ?? "now") }),
    ...(from && { from: asSent(from, entry.fleet) }),
    ...(data.has("component") && { component: data.get("component") || undefined }),
    ...(data.has("sensors") && { sensors: data.getAll("sensors") }),
  };
  const { waiting } = await postJson(`api/events/${entry.path}`, { ...content, ...more, ...chosen }, token);
  kept("sessionStorage", "token", token);
  kept("localStorage", "by", more.by ?? "");
  const when = (chosen.at ?? "now") === "now" ? "" : `, at ${countOrDate(chosen.at, entry.fleet)}`;
  return waiting ? `${when}. It has no effect until the readings get there.` : when;
}

function complain(form, { status, message }, id) {
  const unanswered = "The agent did not answer. Send it again: it counts only once.";
  const conflict = "Your first try was recorded, with the values that it had. To correct it, cancel, withdraw it in the timeline, and record it again.";
  form.querySelector("[role=alert]").textContent = !status ? unanswered : message.includes(id) ? conflict : message;
  if (status !== 401) return;
  kept("sessionStorage", "token", "");
  form.elements.token.parentNode.hidden = false;
  form.elements.token.select();
}

/** The form keeps to its asset and its id, whatever the list does meanwhile and however often it is sent. */
function open(entry, event, kind, subject) {
  const dialog = byId("act");
  const content = { ...event, id: newId() };
  const [title, , done] = EVENTS[kind];
  const effect = html("span", { class: "effect" }, effectOf(entry, kind, event.component));
  const isTimed = [...DATED, "normal"].includes(event.event);
  const span = isTimed ? getJson(`api/assets/${entry.path}/span`, SPAN_MS).catch(() => ({})) : {};
  let warned; // the warning that stopped the last attempt to send
  const oninput = async () => {
    const warning = reviewTime(form, entry, event.event, await span);
    if (warning !== warned) submit.textContent = title;
    return warning;
  };
  const onchange = ({ target }) => target.name === "component" && chooseComponent(form, entry, event.event);
  // The second half of a double click must not confirm a warning that nobody has read.
  const submit = html("button", { class: "primary", onclick: (click) => click.detail > 1 && click.preventDefault() }, title);
  const onsubmit = async (submitted) => {
    submitted.preventDefault();
    if (submit.ariaDisabled) return;
    submit.ariaDisabled = true;
    const warning = await oninput();
    if (warning && warning !== warned) [warned, submit.textContent] = [warning, "Yes, record it"];
    else await record();
    submit.ariaDisabled = null;
  };
  const record = async () => {
    try {
      const when = await send(form, entry, content);
      if (form.isConnected) dialog.close();
      announce(`${done}: ${entry.estimate.asset}${when}`);
      dispatchEvent(new Event("written"));
    } catch (error) {
      complain(form, error, content.id);
    }
  };
  const form = html(
    "form",
    { onsubmit, onchange, oninput },
    html("h2", { id: "act-title" }, title, subject && [" ", html("bdi", {}, subject)]),
    html("p", {}, html("b", {}, html("bdi", {}, entry.estimate.asset)), " in ", html("bdi", {}, entry.estimate.fleet), ". ", effect),
    fields(entry, content),
    html("p", { role: "alert", class: "notice critical" }),
    html("div", { class: "controls" }, submit, html("button", { type: "button", onclick: () => dialog.close() }, "Cancel")),
  );
  dialog.replaceChildren(form);
  dialog.showModal();
}

/** A button that opens the form for `event`. `subject` says what it is about, beside the asset. */
export function actButton(entry, event, { kind = kindOf(event), label = EVENTS[kind][0], subject } = {}) {
  const key = [label, event.event, event.rule, event.component, event.of].join();
  const name = subject && `${label} ${subject}`;
  return html("button", { type: "button", "data-key": key, "aria-label": name, onclick: () => open(entry, event, kind, subject) }, label);
}

/** A button for each outcome that the alert does not have. They name it by its id, as another may fire meanwhile. */
export function outcomeButtons(entry, alert) {
  const others = alert.id ? Object.keys(OUTCOMES).filter((outcome) => outcome !== alert.outcome) : [];
  return others.map((outcome) => actButton(entry, { event: "acknowledged", outcome, of: alert.id }, { subject: alertName(alert) }));
}

// The button that opened the form may be gone by now.
byId("act").addEventListener("close", () => document.activeElement.closest("#asset") || byId("asset").focus({ preventScroll: true }));
