// The header, the members and this node's sizes.

import { element, find, show } from "./dom.js";
import * as format from "./format.js";

// A member of release 0.1.0 that tells a wildcard is looked for on the host of this page.
function pageOf(member) {
  const address = member.http.replace(/^(0\.0\.0\.0|\[::\])(?=:)/, location.hostname);
  return `${location.protocol}//${address}/`;
}

function nameOf(member, status) {
  const name = `Node ${member.id}`;
  const linked = member.http && member.id !== status.id;
  return linked ? element("a", { href: pageOf(member) }, name) : name;
}

function roleOf(member) {
  return member.reachable === false ? "unreachable" : member.role ?? "unknown";
}

function figure(name, count) {
  const text = typeof count === "number" ? format.count(count) : "unknown";
  return element("span", { class: name }, `${name} `, element("b", {}, text));
}

function memberCard(member, status) {
  const role = roleOf(member);
  return element("li", { class: `card ${role}`, "data-id": member.id },
    element("div", { class: "title" },
      element("h2", {}, nameOf(member, status)),
      member.id === status.id ? element("span", { class: "quiet" }, "this node") : null,
      element("span", { class: "role" }, role)),
    element("div", { class: "figures" },
      figure("commit", member.commit),
      figure("lag", member.lag),
      element("code", {}, member.client ?? member.peer ?? "")));
}

function showHealth(level, text) {
  find("#health").className = level;
  show(find("#health"), text);
}

function checkHealth(status) {
  const missing = status.members.filter((member) => roleOf(member) === "unreachable");
  if (status.cluster === null) {
    return ["bad", "Waiting for all members to meet"];
  }
  if (status.leader === null) {
    return ["bad", "No leader"];
  }
  if (missing.length > 0) {
    return ["warning", `${missing.length} of ${status.members.length} unreachable`];
  }
  return ["good", "Healthy"];
}

function showStorage({ stats }) {
  const row = (name, text) => [element("dt", {}, name), element("dd", {}, text)];
  show(find("#storage dl"),
    ...row("Memory", `${format.size(stats.memory_bytes)} of ${format.size(stats.max_memory)}`),
    element("meter", { value: stats.memory_bytes / stats.max_memory, high: 0.8, optimum: 0 }),
    ...row("Keys", format.count(stats.keys)),
    ...row("Versions", format.count(stats.versions)),
    ...row("WAL", format.size(stats.wal_bytes)),
    ...row("Checkpoint", stats.checkpoint_bytes ? format.size(stats.checkpoint_bytes) : "none"),
    ...row("Conflicts", format.count(stats.write_conflicts)),
    ...row("Uptime", format.age(stats.uptime_ms)));
}

export function showStatus(status) {
  document.title = `Node ${status.id} · Tidemark`;
  document.body.classList.remove("stale");
  find("#outage").hidden = true;
  show(find("#identity"),
    `${status.version} · cluster ${status.cluster ?? "not formed"} · term ${status.term}`);
  showHealth(...checkHealth(status));
  show(find("#members"), ...status.members.map((member) => memberCard(member, status)));
  showStorage(status);
}

// The other members refuse requests from this origin, so the page can only point to theirs.
export function showLockedOut() {
  document.body.classList.add("stale");
  showHealth("bad", "Needs a token");
}

export function showOutage(last, error) {
  const others = last?.members.filter((member) => member.http && member.id !== last.id) ?? [];
  document.body.classList.add("stale");
  showHealth("bad", "Not answering");
  find("#outage").hidden = false;
  show(find("#outage"),
    `This node does not answer (${error.message}). Below is what it last said.`,
    ...others.flatMap((member) => [" ", nameOf(member, last)]));
}
