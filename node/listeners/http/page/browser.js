// The keys as they were at the chosen view, and one key's value and versions.

import { call, coalesce } from "./api.js";
import { element, find, show } from "./dom.js";
import * as format from "./format.js";
import { choose, view } from "./timeline.js";

const PAGE_KEYS = 50;
const KEYS_MAX = 1000;
const VERSIONS_MAX = 20;
const SUMMARY_CHARACTERS = 160;
const VALUE_CHARACTERS = 20000;

let limit = PAGE_KEYS;
let chosenKey = null;
let shown = null; // what was last asked for, if it was answered

const summary = (entry) =>
  entry.deleted ? "deleted" : format.value(entry.value, SUMMARY_CHARACTERS);

function chooseKey(key) {
  chosenKey = key;
  refresh();
}

function keyRow(entry) {
  // Two keys may look alike, and `show` keeps a row that has not changed.
  const identity = JSON.stringify(entry.key);
  const state = identity === JSON.stringify(chosenKey) ? "chosen" : "";
  return element("tr", { "data-key": identity, class: state, click: () => chooseKey(entry.key) },
    element("td", {}, element("button", { type: "button" }, format.key(entry.key))),
    element("td", {}, summary(entry)),
    element("td", {}, format.count(entry.commit)),
    element("td", {}, format.count(entry.version)));
}

async function showKeys(at, prefix) {
  const page = await call("scan", { at, prefix, limit });
  const more = page.cursor !== undefined;
  const canGrow = more && page.entries.length === limit && limit < KEYS_MAX;
  let note = "";
  if (page.entries.length === 0) {
    note = `No ${prefix ? "such " : ""}keys at commit ${format.count(at)}.`;
  } else if (more && !canGrow) {
    note = "There are more keys. Type a longer prefix to reach them.";
  }
  show(find("#keys tbody"), ...page.entries.map(keyRow));
  show(find("#keys-note"), note);
  find("#more").hidden = !canGrow;
}

function versionItem(entry, current) {
  return element("li", { class: entry === current ? "chosen" : "" },
    element("button", { type: "button", click: () => choose(entry.commit) },
      element("b", {}, format.count(entry.commit)), element("span", {}, summary(entry))));
}

async function showEntry(at, key) {
  if (key === null) {
    show(find("#entry"), element("p", {}, "Choose a key to see its value and versions."));
    return;
  }
  const { entries } = await call("history", { at, key, limit: VERSIONS_MAX });
  const [current] = entries;
  show(find("#entry"),
    element("h3", {}, format.key(key)),
    current && !current.deleted
      ? element("pre", {}, format.value(current.value, VALUE_CHARACTERS, 2))
      : element("p", {}, `Absent at commit ${format.count(at)}.`),
    entries.length > 0 ? element("h4", {}, "Versions") : null,
    element("ol", {}, ...entries.map((entry) => versionItem(entry, current))));
}

// A view never changes, so nothing is asked twice.
export const refresh = coalesce(async () => {
  const [at, prefix] = [view(), find("#prefix").value];
  const wanted = JSON.stringify([at, prefix, limit, chosenKey]);
  if (wanted === shown) {
    return;
  }
  try {
    await showKeys(at, prefix);
    await showEntry(at, chosenKey);
    shown = wanted;
  } catch (error) {
    shown = null;
    show(find("#keys tbody"));
    show(find("#entry"));
    show(find("#keys-note"), error.message);
    find("#more").hidden = true;
  }
});

export function startBrowser() {
  find("#prefix").addEventListener("input", () => {
    limit = PAGE_KEYS;
    refresh();
  });
  find("#more").addEventListener("click", () => {
    limit = Math.min(2 * limit, KEYS_MAX);
    refresh();
  });
}
