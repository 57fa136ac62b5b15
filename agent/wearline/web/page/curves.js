// An asset's charts: how it came to where it is, and what lies ahead.

import { chart } from "./chart.js";
import { html } from "./dom.js";
import { differenceChoice, sensorPager, showsDifference } from "./period.js";
import { marksOf } from "./timeline.js";
import * as words from "./words.js";

const { amount, chance, known, number, percent, precise } = words;

// Two charts stand side by side from this width, with this gap between them.
const PAIR_WIDTH = 440;
const PAIR_GAP = 20;
const YOUNG_HOURS = 720; // in a shorter life the time of day matters

const halfOf = (width) => (width >= PAIR_WIDTH ? Math.floor((width - PAIR_GAP) / 2) : width);
const pair = (...charts) => charts.some(Boolean) && html("div", { class: "pair" }, charts);

/** Along the life: by date on a wall clock, and else by age. */
function axisOf({ fleet, estimate }, { range }) {
  if (fleet.clock === "wall") {
    const isYoung = (range ? (range[1] - range[0]) / 3600 : estimate.age) <= YOUNG_HOURS;
    return { layout: { dates: true, range: range?.map((time) => time * 1000) }, place: ({ time }) => time * 1000, say: (x) => `on ${(isYoung ? words.moment : words.day)(x)}` };
  }
  return { layout: { xLabel: `Age in ${estimate.unit}`, range }, place: ({ age }) => age, say: (x) => `at age ${number(x)}` };
}

/** The repair that began the life, and what has happened since the last point, are drawn at the ends. */
function linesOn(points, entry, detail) {
  const isDated = entry.fleet.clock === "wall";
  const places = axisOf(entry, detail).layout.range ?? points.filter(({ x, y }) => known(x) && known(y)).map(({ x }) => x);
  return marksOf(detail.timeline ?? [], entry.estimate, isDated && detail.range)
    .map(({ age, time, ...mark }) => ({ ...mark, x: isDated ? time : (age ?? NaN) }))
    .filter(({ x, began }) => x >= places[0] || (began && !detail.range))
    .map((mark) => ({ ...mark, x: Math.min(Math.max(mark.x, places[0]), places.at(-1)) }));
}

function along(entry, detail, field, { say: sayValue, marked, ...options }) {
  const { layout, place, say } = axisOf(entry, detail);
  const band = (point) => field === "rul" && { low: point.rul_p05, high: point.rul_p95 };
  const points = detail.track.map((point) => ({ x: place(point), y: point[field], ...band(point) }));
  const lines = marked ? linesOn(points, entry, detail) : [];
  return chart(points, { ...layout, lines, height: 150, describe: (point) => `${sayValue(point)} ${say(point.x)}`, ...options });
}

function riskChart({ estimate: { unit } }, { risk = [] }, width) {
  const inDays = unit === "hours" && risk.at(-1)?.time >= 96;
  return chart(
    risk.map(({ time, probability }) => ({ x: inDays ? time / 24 : time, y: probability, time })),
    {
      title: "Risk of failure",
      width,
      height: 190,
      xLabel: `From now, in ${inDays ? "days" : unit}`,
      yText: (share) => `${precise(share * 100)} %`,
      describe: ({ y, time }) => `${words.risk(y)} within ${words.period(time, unit)}`,
    },
  );
}

function faultChart(entry, detail, trend, width) {
  const { layout, place, say } = axisOf(entry, detail);
  const points = trend.points.map((point) => ({ x: place(point), y: point.value }));
  return chart(points, {
    ...layout,
    title: `Strength of the fault: ${words.fault(trend).toLowerCase()}, in ${trend.waveform}`,
    width,
    height: 170,
    lines: linesOn(points, entry, detail),
    describe: ({ x, y }) => `${y > 0 ? number(y) : "not named"} ${say(x)}`,
  });
}

/** The figure that speaks for the asset, along its life, with the timeline's marks. */
export function mainCharts(entry, detail, width) {
  const { measure, estimate, fleet } = entry;
  const large = { width, height: 220, marked: true };
  const life = {
    ...large,
    title: `Life left in ${estimate.unit}, with its 90 % range`,
    say: ({ y, low, high }) => `${number(y)} (${number(low)} to ${number(high)})`,
  };
  const score = ({ label, limit }) => ({ ...large, title: `${label}, with its limit`, limit, say: ({ y }) => words.score(y, limit) });
  return [
    measure === "life" && along(entry, detail, "rul", life),
    measure === "risk" && riskChart(entry, detail, width),
    (fleet.signals ?? []).map((signal) => along(entry, detail, signal.name, score(signal))),
    detail.trends.filter(({ fault }) => fault).map((trend) => faultChart(entry, detail, trend, width)),
  ];
}

const OFF = { value: "Off its expected value", relation: "Out of step with the other sensors", noise: "Far less steady than usual" };

function bandChart(entry, detail, { sensor, component, harmful, off, points }, width) {
  const { layout, place, say } = axisOf(entry, detail);
  const short = (value) => precise(+value.toPrecision(4));
  const isRelative = showsDifference() && points.some(({ expected }) => known(expected));
  const series = points.map((point) => {
    const zero = isRelative ? (point.expected ?? NaN) : 0;
    const [y, low, high] = [point.value, point.low, point.high].map((level) => (level ?? NaN) - zero);
    return { ...point, x: place(point), y, low, high };
  });
  const lines = linesOn(series, entry, detail).filter((line) => !line.component || line.component === component);
  const title = component ? `${sensor} (${component})` : sensor;
  const drawn = chart(series, {
    ...layout,
    title,
    width,
    height: layout.dates ? 120 : 136,
    floating: true,
    edges: harmful === "both" ? ["low", "high"] : [harmful],
    lines: lines.map((line) => ({ ...line, label: "" })),
    describe: ({ x, value, expected }) => `${short(value)}${known(expected) ? `, ${short(expected)} expected,` : ""} ${say(x)}`,
  });
  if (!drawn) return html("p", { class: "muted" }, html("bdi", {}, title), " has no readings in this period.");
  if (off) drawn.querySelector("h3").after(html("span", { class: "badge warning" }, OFF[off]));
  return drawn;
}

/** They are as wide as the score's chart, so that one time is at one place in all of them. */
function bandCharts(entry, detail, width) {
  const trends = detail.trends.filter(({ sensor }) => sensor);
  const hasBands = trends.some(({ points }) => points.some(({ expected }) => known(expected)));
  return [
    html("h3", {}, "Sensors"),
    hasBands && html("p", { class: "muted" }, "The band is what healthy running gives in the same conditions. Staying past a red edge raises the score."),
    hasBands && differenceChoice(),
    sensorPager(entry, detail.sensor_count),
    html("div", { class: "banded" }, trends.map((trend) => bandChart(entry, detail, trend, width))),
  ];
}

/** Each sensor's readings in this life, under its value now and what that is compared with. */
export function sensorCharts(entry, detail, width) {
  if (detail.range) return bandCharts(entry, detail, width);
  const { layout, place, say } = axisOf(entry, detail);
  const { drivers = [], missing_sensors } = entry.estimate;
  const trends = detail.trends.filter(({ sensor }) => sensor);
  const figures = trends.map(({ sensor, points }) => {
    const { value, baseline } = drivers.find((driver) => driver.sensor === sensor) ?? {};
    const series = points.map((point) => ({ x: place(point), y: point.value }));
    const compared = `${value > baseline ? "up" : "down"} from ${precise(baseline)}`;
    const standing = known(value) && !missing_sensors?.includes(sensor) && `${precise(value)}, ${compared}`;
    return chart(series, {
      ...layout,
      title: sensor,
      width: trends.length > 1 ? halfOf(width) : width,
      height: layout.dates ? 110 : 126,
      floating: true,
      lines: linesOn(series, entry, detail).map((line) => ({ ...line, label: "" })),
      describe: ({ x, y }) => `${precise(+y.toPrecision(4))} ${say(x)}`,
      resting: standing || undefined,
    });
  });
  const title = drivers.length > 0 && known(entry.estimate.rul) ? "Sensors behind this estimate" : "Sensors";
  return figures.some(Boolean) && [html("h3", {}, title), pair(...figures)];
}

/** The model's view. A chart with no points is left out. */
export function modelCharts(entry, detail, width) {
  const { unit, stage, stages, wear_index } = entry.estimate;
  const { place } = axisOf(entry, detail);
  const half = { width: halfOf(width) };
  const shares = { ...half, top: 1, yText: percent };
  const shockAges = new Set(detail.track.map((point) => point.last_shock_age).filter(known));
  const placeOf = (age) => (entry.fleet.clock === "wall" ? place(detail.track.find((point) => point.age >= age) ?? {}) : age);
  const state = known(stage) && known(wear_index) ? half : { width };
  const surviving = () =>
    chart(
      detail.survival.map((point) => ({ x: point.time, y: point.probability })),
      {
        ...shares,
        title: "Chance of still running",
        height: 150,
        xLabel: `From the last reading, in ${unit}`,
        describe: ({ x, y }) => `${chance(y)} in ${amount(x, unit)}`,
        highlight: (points) => points.findLast(({ y }) => y >= 0.5) ?? points[0],
      },
    );
  return [
    entry.measure === "life" &&
      pair(along(entry, detail, "health", { ...shares, title: "Health", say: ({ y }) => percent(y) }), surviving()),
    pair(
      along(entry, detail, "wear_index", {
        ...state,
        title: shockAges.size > 0 ? "Wear index, with shocks marked" : "Wear index",
        floating: true,
        marks: [...shockAges].map(placeOf),
        say: ({ y }) => precise(+y.toPrecision(4)),
      }),
      along(entry, detail, "stage", { ...state, title: "Stage of wear", top: stages, stepped: true, say: ({ y }) => `${y} of ${stages}` }),
    ),
  ];
}
