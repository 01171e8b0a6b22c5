// Asks for the node's status once a second, and hands it to each part of the page.

import { call } from "./api.js";
import { refresh, startBrowser } from "./browser.js";
import { showLockedOut, showOutage, showStatus } from "./members.js";
import { addSample } from "./plots.js";
import { showTimeline, startTimeline } from "./timeline.js";
import { askForToken, stopAsking } from "./token.js";

const POLL_MS = 1000;

let last = null;

async function update() {
  try {
    last = await call("status");
  } catch (error) {
    if (error.code === "unauthorized") {
      showLockedOut();
      askForToken();
    } else {
      showOutage(last, error);
    }
    addSample(null);
    return;
  }
  stopAsking();
  showStatus(last);
  addSample(last);
  showTimeline(last);
}

async function poll() {
  try {
    if (!document.hidden) {
      await update();
    }
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

startTimeline(refresh);
startBrowser();
poll();
