// The page's only way to data: operations at /v1/, on the node that served it.

import { authorization } from "./token.js";

const PATIENCE_MS = 5000;

// A JavaScript number would round a 64-bit integer, and turn 1.0 into 1.
function keepDigits(name, value, context) {
  const changed = typeof value === "number" && context && String(value) !== context.source;
  return changed ? JSON.rawJSON(context.source) : value;
}

export async function call(op, fields = {}) {
  const response = await fetch(`v1/${op}`, {
    method: "POST",
    headers: authorization(),
    body: JSON.stringify(fields),
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  const reply = JSON.parse(await response.text(), keepDigits);
  if (!response.ok) {
    throw Object.assign(new Error(reply.message), { code: reply.error });
  }
  return reply;
}

// Wraps an async function so that it runs one at a time, and once more if it was called meanwhile.
export function coalesce(work) {
  let running = false;
  let wanted = false;
  return async () => {
    wanted = true;
    while (wanted && !running) {
      [running, wanted] = [true, false];
      try {
        await work();
      } finally {
        running = false;
      }
    }
  };
}
