// A line chart with an optional band, drawn at its size in pixels so that text stays sharp.

import { html, svg } from "./dom.js";
import { brief, known, precise } from "./words.js";

const MARGIN = { top: 8, right: 16, bottom: 36, left: 46 };
const LETTER_WIDTH = 6.6;
const LABELS_HEIGHT = 20;

/** Round values, about `wanted` of them, between `low` and `high`. */
function ticks(low, high, wanted) {
  const rough = (high - low) / Math.max(wanted, 1);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * power >= rough) * power;
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => (first + index) * step + 0);
}

const MINUTE = 60_000;
const DAY = 1440 * MINUTE;
const TIME_STEPS = [1, 5, 15, 60, 180, 360, 720, 1440, 2880, 10_080, 20_160].map((n) => n * MINUTE);
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120];

/** Round local times between `low` and `high`, each with its label. */
function dateTicks(low, high, wanted) {
  const rough = (high - low) / Math.max(wanted, 1);
  const step = TIME_STEPS.find((one) => one >= rough);
  const months = MONTH_STEPS.find((one) => one * 30 * DAY >= rough) ?? MONTH_STEPS.at(-1);
  const start = new Date(low);
  const [year, month, date] = [start.getFullYear(), start.getMonth(), start.getDate()];
  const skipped = step < DAY ? Math.floor((low - new Date(year, month, date)) / step) - 1 : 0;
  const nth = (n) =>
    step
      ? new Date(year, month, date, 0, ((n + skipped) * step) / MINUTE)
      : new Date(year, month - (month % months) + n * months);
  const style = (tick) => {
    if (!step) return { month: "short", year: "numeric" };
    return tick.getHours() || tick.getMinutes() ? { timeStyle: "short" } : { day: "numeric", month: "short" };
  };
  return Array.from({ length: Math.ceil(wanted) + 5 }, (_, n) => nth(n))
    .filter((tick) => tick >= low && tick <= high)
    .map((tick) => [+tick, tick.toLocaleString(undefined, style(tick))]);
}

function scale(low, high, start, end) {
  const span = high > low ? high - low : Math.min(Math.abs(low), DAY) || 1;
  const place = (value) => +(start + ((value - low) / span) * (end - start)).toFixed(1);
  return Object.assign(place, { start, end, low, high: low + span });
}

function axes(x, y, { xLabel, yText = brief, stepped, dates }) {
  const text = (content, attributes) => svg("text", attributes, content);
  const shown = (value) => !stepped || (Number.isInteger(value) && value > 0);
  const levels = ticks(y.low, y.high, Math.max((y.start - y.end) / 24, 5)).filter(shown).flatMap((value) => [
    svg("line", { class: "grid", x1: x.start, x2: x.end, y1: y(value), y2: y(value) }),
    text(yText(value), { class: "level", x: x.start - 7, y: y(value) + 4 }),
  ]);
  const room = x.end - x.start;
  const places = dates
    ? dateTicks(x.low, x.high, room / 62)
    : ticks(x.low, x.high, room / 55).map((value) => [value, precise(value)]);
  const labels = places.map(([value, label]) => text(label, { x: x(value), y: y.start + 16 }));
  return [...levels, ...labels, xLabel && text(xLabel, { x: (x.start + x.end) / 2, y: y.start + 32 })];
}

const path = (corners) => corners.map((corner) => corner.join(",")).join(" ");

/** It breaks where points have none. The `edges`, of "low" and "high", are drawn as limits. */
function band(points, x, y, edges = []) {
  const runs = [[]];
  for (const point of points) {
    if (known(point.low) && known(point.high)) runs.at(-1).push(point);
    else runs.push([]);
  }
  const along = (run, key) => run.map((point) => [x(point.x), y(point[key])]);
  return runs.filter((run) => run.length > 0).map((run) => [
    svg("polygon", { class: "band", points: path([...along(run, "high"), ...along(run, "low").reverse()]) }),
    edges.map((key) => svg("path", { class: `edge ${key}`, d: `M${path(along(run, key))}` })),
  ]);
}

/** The points from `first` on. A line that crosses it is cut there. */
function cutAt(points, first) {
  const inside = points.filter((point) => point.x >= first);
  const [before, after] = [points.findLast((point) => point.x < first), inside[0]];
  if (!before || !after) return inside;
  const between = (key) => before[key] + ((after[key] - before[key]) * (first - before.x)) / (after.x - before.x);
  return [{ x: first, y: between("y"), low: between("low"), high: between("high") }, ...inside];
}

/** A `stepped` line holds each value until the next. */
function line(points, x, y, stepped) {
  const corners = points.flatMap((point, index) => {
    const held = stepped && index > 0 ? [[x(point.x), y(points[index - 1].y)]] : [];
    return [...held, [x(point.x), y(point.y)]];
  });
  return svg("polyline", { points: path(corners) });
}

/** Small triangles on the age axis. */
function marks(places, x, y) {
  const inside = places.map(x).filter((pixel) => pixel >= x.start && pixel <= x.end);
  return inside.map((pixel) => svg("path", { class: "mark", d: `M${pixel},${y.start - 9}l4,9h-8z` }));
}

/** Upright lines. A label with no room in either of two rows shows only under the pointer. */
function uprights(lines, x, y) {
  const taken = [-Infinity, -Infinity];
  const inside = lines.filter((one) => one.x >= x.low && one.x <= x.high).sort((a, b) => a.x - b.x);
  return inside.map(({ x: value, label = "", hint = label, tone = "" }) => {
    const half = (label.length * LETTER_WIDTH) / 2;
    const middle = Math.min(Math.max(x(value), x.start + half - 20), x.end + MARGIN.right - half);
    const row = label ? taken.findIndex((end) => middle - half > end) : -1;
    if (row >= 0) taken[row] = middle + half;
    return svg(
      "g",
      { class: `upright ${tone}` },
      svg("title", {}, hint),
      svg("line", { x1: x(value), x2: x(value), y1: y.start, y2: y.end - 2 }),
      row >= 0 && svg("text", { x: middle, y: y.end - 6 - 12 * row }, label),
    );
  });
}

/** Show the point under the pointer, and otherwise `resting`. */
function follow(picture, points, x, show, resting) {
  picture.addEventListener("pointermove", ({ clientX }) => {
    const pixel = clientX - picture.getBoundingClientRect().left;
    const distance = (point) => Math.abs(x(point.x) - pixel);
    show(points.reduce((best, point) => (distance(point) < distance(best) ? point : best)));
  });
  picture.addEventListener("pointerleave", () => show(resting));
  show(resting);
}

/**
 * `points` are {x, y, low?, high?} in order of x. `describe` puts one point into words, and
 * `highlight` picks the point that is described at first. `resting` takes the place of that text.
 * `marks` are values of x to mark.
 * `lines` are {x, label?, hint?, tone?}, drawn upright, and `limit` is a value of y to rule across.
 * With `floating`, the y axis covers only the points and need not start at 0.
 * `range` gives the ends of the x axis, and `edges` the sides of the band that are limits.
 * With `dates`, x is in milliseconds since 1970.
 */
export function chart(allPoints, options) {
  const { title, width, height, describe, highlight = (all) => all.at(-1) } = options;
  const points = cutAt(allPoints.filter((point) => known(point.x) && known(point.y)), options.range?.[0] ?? -Infinity);
  if (points.length === 0) return null;
  const { lines = [], limit, xLabel } = options;
  const levels = [...points.flatMap(({ y, low, high }) => [y, low, high]), limit].filter(known);
  const most = levels.reduce((a, b) => Math.max(a, b));
  const bottom = options.floating ? levels.reduce((a, b) => Math.min(a, b)) : 0;
  const top = options.top ?? bottom + 1.04 * (most - bottom);
  const x = scale(...(options.range ?? [points[0].x, points.at(-1).x]), MARGIN.left, width - MARGIN.right);
  const above = MARGIN.top + (lines.some(({ label }) => label) ? LABELS_HEIGHT : 0);
  const y = scale(bottom, top, height - MARGIN.bottom + (xLabel ? 0 : 16), above);
  const dot = svg("circle", { r: 4 });
  const readout = html("span", { class: "readout muted" });
  const picture = svg(
    "svg",
    { width, height, role: "img", "aria-label": `${title}. ${describe(highlight(points))}` },
    axes(x, y, options),
    band(points, x, y, options.edges),
    marks(options.marks ?? [], x, y),
    uprights(lines, x, y),
    known(limit) && svg("line", { class: "limit", x1: x.start, x2: x.end, y1: y(limit), y2: y(limit) }),
    line(points, x, y, options.stepped),
    dot,
  );
  const first = { ...highlight(points) };
  const show = (point) => {
    dot.setAttribute("cx", x(point.x));
    dot.setAttribute("cy", y(point.y));
    readout.textContent = (point === first && options.resting) || describe(point);
  };
  follow(picture, points, x, show, first);
  const caption = html("figcaption", {}, html("h3", {}, html("bdi", {}, title)), readout);
  return html("figure", { class: "chart" }, caption, picture);
}
