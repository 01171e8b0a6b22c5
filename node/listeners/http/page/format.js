// Numbers, keys and values as text.

export const count = (number) => number.toLocaleString("en-US");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

const rounded = (number) => count(Number(number.toPrecision(3)));

function scaled(number, units) {
  const [size, name] = units.findLast(([least]) => number >= least) ?? units[0];
  return `${rounded(number / size)}${name}`;
}

export const rate = (number) => scaled(number, [[1, ""], [1e3, "k"], [1e6, "M"]]);
export const latency = (micros) => scaled(micros, [[1, " µs"], [1e3, " ms"], [1e6, " s"]]);
export const size = (bytes) =>
  scaled(bytes, [" B", " KiB", " MiB", " GiB", " TiB"].map((name, power) => [1024 ** power, name]));
export const age = (ms) =>
  scaled(Math.round(ms / 1000), [[1, " s"], [60, " min"], [3600, " h"], [86400, " d"]]);

export function time(ms) {
  const date = new Date(ms);
  const clock = date.toLocaleTimeString("en-GB");
  const today = date.toDateString() === new Date().toDateString();
  return today ? clock : `${date.toLocaleDateString("sv")} ${clock}`;
}

export const cut = (text, most) => (text.length > most ? `${text.slice(0, most)}…` : text);

const hex = (character, digits) => character.codePointAt(0).toString(16).padStart(digits, "0");

// Characters that are invisible, or that reorder their neighbours, could pass one key for another.
const UNSEEN = /[\p{Cc}\u061c\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]/gu;

// A key, or the name of a pin.
export function key(given) {
  if (typeof given === "string") {
    return given.replace(UNSEEN, (character) => `\\u${hex(character, 4)}`);
  }
  return atob(given.$base64).replace(/[^ -~]/g, (byte) => `\\x${hex(byte, 2)}`);
}

export function value(given, most, indent = 0) {
  return cut(JSON.stringify(given, null, indent), most).split("\n").map(key).join("\n");
}
