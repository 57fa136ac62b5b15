// The form through which a planner sends an event.

import { now, postJson } from "./api.js";
import { byId, html } from "./dom.js";
import { alertName, countOrDate, OUTCOMES } from "./words.js";

const SHELVINGS = [["8h", "8 hours"], ["1d", "1 day"], ["7d", "7 days"], ["30d", "30 days"]];
const SHOWN_MS = 5000;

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
};
const DATED = ["failed", "replaced", "serviced"];
/** The events that may name a component, and what each then does if that differs. */
const OF_A_COMPONENT = {
  replaced: "Only this component is new, and the machine's life goes on. Its alert ends once its readings are healthy.",
  serviced: EVENTS.serviced[1],
  normal: EVENTS.normal[1],
};

const kindOf = ({ event, outcome }) => outcome ?? event;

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
    content.event === "normal" && normalFields(entry, content),
    field("Note", html("textarea", { name: "note", rows: 3, maxlength: 2000, autofocus: "" })),
    DATED.includes(content.event) && timeField(entry, "at", ["When", "At which count"], content.at === undefined ? "now" : countOrDate(content.at, entry.fleet)),
    content.event === "installed" && timeField(entry, "at", ["Fitted on"]),
    field("Your name", html("input", { name: "by", maxlength: 100, value: kept("localStorage", "by") })),
    asked,
  ];
}

function announce(text) {
  byId("done").textContent = text;
  setTimeout(() => byId("done").textContent === text && byId("done").replaceChildren(), SHOWN_MS);
}

async function send(form, entry, content) {
  const data = new FormData(form);
  const typed = [...data].map(([name, value]) => [name, value.trim()]);
  const { token = "", at, from, ...more } = Object.fromEntries(typed.filter(([, value]) => value));
  if (/[^ -~]/.test(token)) throw Object.assign(new Error("That is not the token."), { status: 401 });
  const onClock = (time) => (entry.fleet.clock === "wall" ? new Date(time).toISOString() : Number(time));
  const chosen = {
    ...(at && { at: onClock(at) }),
    ...(from && { from: onClock(from) }),
    ...(data.has("component") && { component: data.get("component") || undefined }),
    ...(data.has("sensors") && { sensors: data.getAll("sensors") }),
  };
  await postJson(`api/events/${entry.path}`, { ...content, ...more, ...chosen }, token);
  kept("sessionStorage", "token", token);
  kept("localStorage", "by", more.by ?? "");
}

function complain(form, { status, message }) {
  const unanswered = "The agent did not answer. Send it again: it counts only once.";
  form.querySelector("[role=alert]").textContent = status ? message : unanswered;
  if (status !== 401) return;
  kept("sessionStorage", "token", "");
  form.elements.token.parentNode.hidden = false;
  form.elements.token.select();
}

/** The form keeps to its asset and its id, whatever the list does meanwhile and however often it is sent. */
function open(entry, event, subject) {
  const dialog = byId("act");
  const content = { ...event, id: newId() };
  const [title, , done] = EVENTS[kindOf(event)];
  const effect = html("span", { class: "effect" }, effectOf(entry, kindOf(event), event.component));
  const onchange = ({ target }) => target.name === "component" && chooseComponent(form, entry, event.event);
  const submit = html("button", { class: "primary" }, title);
  const onsubmit = async (submitted) => {
    submitted.preventDefault();
    if (submit.ariaDisabled) return;
    submit.ariaDisabled = true;
    try {
      await send(form, entry, content);
      if (form.isConnected) dialog.close();
      announce(`${done}: ${entry.estimate.asset}`);
      dispatchEvent(new Event("written"));
    } catch (error) {
      complain(form, error);
    }
    submit.ariaDisabled = null;
  };
  const form = html(
    "form",
    { onsubmit, onchange },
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
export function actButton(entry, event, { label = EVENTS[kindOf(event)][0], subject } = {}) {
  const key = [label, event.event, event.rule, event.component, event.of].join();
  const name = subject && `${label} ${subject}`;
  return html("button", { type: "button", "data-key": key, "aria-label": name, onclick: () => open(entry, event, subject) }, label);
}

/** A button for each outcome that the alert does not have. They name it by its id, as another may fire meanwhile. */
export function outcomeButtons(entry, alert) {
  const others = alert.id ? Object.keys(OUTCOMES).filter((outcome) => outcome !== alert.outcome) : [];
  return others.map((outcome) => actButton(entry, { event: "acknowledged", outcome, of: alert.id }, { subject: alertName(alert) }));
}

// The button that opened the form may be gone by now.
byId("act").addEventListener("close", () => document.activeElement.closest("#asset") || byId("asset").focus({ preventScroll: true }));
