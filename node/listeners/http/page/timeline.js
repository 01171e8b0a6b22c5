// The commits from horizon to head, their pins, and the slider that chooses a view among them.

import { call, coalesce } from "./api.js";
import { element, find, show } from "./dom.js";
import * as format from "./format.js";

// Pins that are closer than this share of the timeline get one label.
const CROWDED = 0.12;

const slider = find("#slider");
const box = find("#commit");
let horizon = 0;
let head = 0;
let chosen = null; // null follows the head
let onChange = () => {};

export const view = () => Math.max(horizon, Math.min(chosen ?? head, head));
const share = (commit) => (head > horizon ? (commit - horizon) / (head - horizon) : 1);

async function commitAt(commit) {
  const log = await call("log", { at: commit, limit: 1 }).catch(() => null);
  return log?.commits[0];
}

const showMoment = coalesce(async () => {
  const commit = await commitAt(view());
  show(find("#moment"),
    commit ? `${format.time(commit.time_ms)} · ${format.plural(commit.writes, "write")}` : null);
});

function showChoice() {
  Object.assign(slider, { min: horizon, max: head, value: view() });
  slider.style.setProperty("--share", share(view()));
  if (document.activeElement !== box) {
    box.value = view();
  }
  find("#live").setAttribute("aria-pressed", chosen === null);
  showMoment();
  onChange();
}

export function choose(commit) {
  chosen = commit;
  showChoice();
}

function gather(pins) {
  const groups = [];
  for (const pin of pins.sort((a, b) => a.view - b.view)) {
    const group = groups.at(-1);
    if (group && share(pin.view) - share(group[0].view) < CROWDED) {
      group.push(pin);
    } else {
      groups.push([pin]);
    }
  }
  return groups;
}

function flag(group) {
  const [first] = group;
  const title = group.slice(0, 20).map((pin) => `${pin.label} at commit ${pin.view}`).join("\n");
  const place = Math.max(0, Math.min(1, share(first.view)));
  const item = element("li", { class: `${first.kind} ${place > 1 - CROWDED ? "late" : ""}` },
    element("button", { type: "button", title, click: () => choose(first.view) },
      first.label, group.length > 1 ? ` +${group.length - 1}` : null));
  item.style.setProperty("--share", place);
  return item;
}

// Naming a view keeps these reads working on a node that has no leader.
const showLandmarks = coalesce(async () => {
  const [named, held, oldest] = await Promise.all([
    call("pin_list", { at_least: 0 }).catch(() => ({ pins: [] })),
    call("readers").catch(() => ({ readers: [] })),
    commitAt(Math.max(horizon, Math.min(head, 1))),
  ]);
  const pins = [
    ...named.pins.map((pin) => ({ kind: "named", view: pin.view, label: format.key(pin.name) })),
    ...held.readers.map((reader) =>
      ({ kind: "reader", view: reader.view, label: `reader, ${format.age(reader.age_ms)}` })),
  ];
  show(find("#pins"), ...gather(pins).map(flag));
  show(find("#horizon"), "horizon ", element("b", {}, format.count(horizon)),
    oldest ? ` · ${format.time(oldest.time_ms)}` : null);
  show(find("#head"), "head ", element("b", {}, format.count(head)));
});

export function showTimeline(status) {
  ({ horizon, commit: head } = status);
  showChoice();
  showLandmarks();
}

export function startTimeline(listener) {
  onChange = listener;
  slider.addEventListener("input", () =>
    choose(slider.valueAsNumber === head ? null : slider.valueAsNumber));
  box.addEventListener("input", () => {
    if (Number.isSafeInteger(box.valueAsNumber)) {
      choose(box.valueAsNumber);
    }
  });
  box.addEventListener("blur", showChoice);
  find("#live").addEventListener("click", () => choose(chosen === null ? head : null));
}
