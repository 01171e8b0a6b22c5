// The last minute's commits and latency, from the differences between status replies.

import { element, find, shape, show } from "./dom.js";
import * as format from "./format.js";

const WINDOW_MS = 60000;
const MARGIN = { left: 52, right: 4, top: 8, bottom: 20 };

// An axis gives the levels to mark, and how high a value stands, from 0 to 1.
function linearAxis(values) {
  const most = Math.max(2, ...values);
  const power = 10 ** Math.floor(Math.log10(most));
  const top = power * [2, 3, 4, 6, 8, 10].find((step) => step * power >= most);
  return { levels: [0, top / 2, top], height: (value) => value / top };
}

function logarithmicAxis(values) {
  const low = Math.floor(Math.log10(Math.min(100, ...values)));
  const span = Math.ceil(Math.log10(Math.max(10000, ...values))) - low;
  return {
    levels: Array.from({ length: span + 1 }, (_, step) => 10 ** (low + step)),
    height: (value) => (Math.log10(value) - low) / span,
  };
}

const PLOTS = [
  {
    id: "#commits",
    axis: linearAxis,
    label: format.rate,
    lines: [{ field: "rate", name: "now", area: true }],
  },
  {
    id: "#latency",
    axis: logarithmicAxis,
    label: format.latency,
    lines: [
      { field: "median", name: "commit" },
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
  // A node that has restarted counts from zero again.
  if (elapsedMs <= 0 || status.commit < before.commit) {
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

function drawLine({ field, area }, { x, y, floor }) {
  return runsOf(field).flatMap((run) => {
    const points = run.map((sample) => `${x(sample.ms)},${y(sample[field])}`).join(" ");
    const outline = `M${points}V${floor}H${x(run[0].ms)}z`;
    return [
      area ? shape("path", { class: `area ${field}`, d: outline }) : null,
      shape("path", { class: `line ${field}`, d: `M${points}h0` }),
    ];
  });
}

function drawAxes(plot, { x, y, floor, levels, now }) {
  const marks = levels.flatMap((level) => [
    shape("path", { class: "grid", d: `M${MARGIN.left},${y(level)}H${x(now)}` }),
    shape("text", { x: MARGIN.left - 8, y: y(level) + 4, "text-anchor": "end" }, plot.label(level)),
  ]);
  const times = [[1, "start"], [0.5, "middle"], [0, "end"]].map(([share, anchor]) =>
    shape("text", { x: x(now - share * WINDOW_MS), y: floor + 16, "text-anchor": anchor },
      share === 0 ? "now" : `${(share * WINDOW_MS) / 1000} s ago`));
  return [...marks, ...times];
}

function drawElections({ x, floor }) {
  return samples.filter((sample) => sample.elected).map((sample) =>
    shape("g", { class: "election" },
      shape("path", { d: `M${x(sample.ms)},${floor}V${MARGIN.top}` }),
      shape("text", { x: x(sample.ms) - 6, y: MARGIN.top + 13, "text-anchor": "end" },
        `node ${sample.elected} elected`)));
}

function draw(plot) {
  const svg = find(`${plot.id} svg`);
  const { width, height } = svg.getBoundingClientRect();
  const latest = samples.at(-1);
  const values = plot.lines.flatMap(({ field }) => samples.flatMap((each) => each[field] ?? []));
  const axis = plot.axis(values);
  const across = width - MARGIN.left - MARGIN.right;
  const floor = height - MARGIN.bottom;
  const scale = {
    floor,
    levels: axis.levels,
    now: latest.ms,
    x: (ms) => MARGIN.left + across * (1 - (latest.ms - ms) / WINDOW_MS),
    y: (value) => floor - (floor - MARGIN.top) * axis.height(value),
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
