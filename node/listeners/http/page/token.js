// Asks for a token when the node wants one. It is kept for this tab alone, and is sent only in a
// header: the field has no name, so not even a plain submission would put it in a URL.

import { find, show } from "./dom.js";

const STORED = "tidemark-token";
const form = find("#sign-in");
const field = find("#token");

export function authorization() {
  const token = sessionStorage.getItem(STORED);
  return token ? { Authorization: `Bearer ${token}` } : {};
}

export function askForToken() {
  const refused = sessionStorage.getItem(STORED) !== null;
  show(find("#sign-in span"), refused ? "This node does not accept that token." : "This node needs a token.");
  find("#outage").hidden = true;
  if (form.hidden) {
    form.hidden = false;
    field.focus();
  }
}

export function stopAsking() {
  form.hidden = true;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem(STORED, field.value.trim());
  location.reload();
});
