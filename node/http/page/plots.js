// The last minute's commits and latency, from the differences between status replies.

import { element, find, shape, show } from "./dom.js";
import * as format from "./format.js";

const WINDOW_MS = 60000;
const MARGIN = { left: 52, right: 4, top: 8, bottom: 20 };

const PLOTS = [
  { id: "#commits", label: format.rate, lines: [{ field: "rate", name: "now", area: true }] },
  {
    id: "#latency",
    label: format.latency,
    lines: [
      { field: "median", name: "commit", area: true },
      { field: "tail", name: "p99" },
      { field: "sync", name: "sync" },
    ],
  },
];

let samples = [];
let previous = null;
let leader = null;

// Of what a histogram has gained; undefined if nothing.
function quantile(now, before, share) {
  const gained = now.counts.map((count, bucket) => count - before.counts[bucket]);
  let rank = share * gained.reduce((sum, count) => sum + count, 0);
  for (const [bucket, count] of gained.entries()) {
    if (count > 0 && rank <= count) {
      const low = now.bounds_us[bucket - 1] ?? 0;
      return low + ((now.bounds_us[bucket] ?? low) - low) * (rank / count);
    }
    rank -= count;
  }
  return undefined;
}

function measure(status, before) {
  const elapsedMs = before ? status.stats.uptime_ms - before.stats.uptime_ms : 0;
  if (elapsedMs <= 0) {
    return {};
  }
  const of = (name, share) => quantile(status.stats[name], before.stats[name], share);
  return {
    rate: ((status.commit - before.commit) * 1000) / elapsedMs,
    median: of("commit_latency", 0.5),
    tail: of("commit_latency", 0.99),
    sync: of("sync_latency", 0.5),
  };
}

// A round number whose half is round too.
function ceiling(most) {
  const power = 10 ** Math.floor(Math.log10(Math.max(most, 2)));
  return power * [2, 3, 4, 6, 8, 10].find((step) => step * power >= most);
}

// The stretches of samples that have the field.
function runsOf(field) {
  const runs = [[]];
  for (const sample of samples) {
    if (sample[field] === undefined) {
      runs.push([]);
    } else {
      runs.at(-1).push(sample);
    }
  }
  return runs.filter((run) => run.length > 0);
}

function drawLine({ field, area }, { x, y }) {
  return runsOf(field).flatMap((run) => {
    const points = run.map((sample) => `${x(sample.ms)},${y(sample[field])}`).join(" ");
    const floor = `${x(run.at(-1).ms)},${y(0)} ${x(run[0].ms)},${y(0)}`;
    return [
      area ? shape("path", { class: `area ${field}`, d: `M${points} ${floor}z` }) : null,
      shape("path", { class: `line ${field}`, d: `M${points}h0` }),
    ];
  });
}

function drawAxes(plot, { x, y, top, now }) {
  const levels = [0, top / 2, top].flatMap((level) => [
    shape("path", { class: "grid", d: `M${x(now - WINDOW_MS)},${y(level)}H${x(now)}` }),
    shape("text", { x: MARGIN.left - 8, y: y(level) + 4, "text-anchor": "end" },
      level === 0 ? "0" : plot.label(level)),
  ]);
  const times = [[1, "start"], [0.5, "middle"], [0, "end"]].map(([share, anchor]) =>
    shape("text", { x: x(now - share * WINDOW_MS), y: y(0) + 16, "text-anchor": anchor },
      share === 0 ? "now" : `${(share * WINDOW_MS) / 1000} s ago`));
  return [...levels, ...times];
}

function drawElections({ x, y, top }) {
  return samples.filter((sample) => sample.elected).map((sample) =>
    shape("g", { class: "election" },
      shape("path", { d: `M${x(sample.ms)},${y(0)}V${y(top)}` }),
      shape("text", { x: x(sample.ms) - 6, y: y(top) + 13, "text-anchor": "end" },
        `node ${sample.elected} elected`)));
}

function draw(plot) {
  const svg = find(`${plot.id} svg`);
  const { width, height } = svg.getBoundingClientRect();
  const latest = samples.at(-1);
  const values = plot.lines.flatMap(({ field }) => samples.map((sample) => sample[field] ?? 0));
  const top = ceiling(Math.max(...values));
  const across = width - MARGIN.left - MARGIN.right;
  const up = height - MARGIN.top - MARGIN.bottom;
  const scale = {
    top,
    now: latest.ms,
    x: (ms) => MARGIN.left + across * (1 - (latest.ms - ms) / WINDOW_MS),
    y: (value) => MARGIN.top + up * (1 - value / top),
  };
  show(svg, ...drawAxes(plot, scale), ...plot.lines.flatMap((line) => drawLine(line, scale)),
    ...drawElections(scale));
  show(find(`${plot.id} .legend`), ...plot.lines.map(({ field, name }) =>
    element("span", { class: field }, `${name} `,
      element("b", {}, latest[field] === undefined ? "–" : plot.label(latest[field])))));
}

// A status of null leaves a gap.
export function addSample(status) {
  const sample = { ms: performance.now(), ...(status ? measure(status, previous) : {}) };
  if (status?.leader) {
    sample.elected = leader !== null && leader !== status.leader ? status.leader : null;
    leader = status.leader;
  }
  previous = status;
  samples = [...samples, sample].filter(({ ms }) => ms >= sample.ms - WINDOW_MS);
  PLOTS.forEach(draw);
}
