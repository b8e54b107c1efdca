// The public REST API. Each call keeps trying until it has an answer, or its signal aborts it.

import { askForToken, authorization, reportConnection, token } from "./session.js";
import { isFinished } from "./words.js";

const RETRY_MS = 1000;

export class ApiError extends Error {
  constructor({ status, message, details = [] }) {
    super(message);
    this.status = status;
    this.field = details.find((detail) => detail.fieldViolations)?.fieldViolations[0].field;
  }
}

export async function pause(milliseconds, signal) {
  await new Promise((resolve) => setTimeout(resolve, milliseconds));
  signal?.throwIfAborted();
}

export const newId = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

async function backOff(signal, problem = "Reconnecting…") {
  signal?.throwIfAborted();
  reportConnection(problem);
  await pause(RETRY_MS, signal);
}

async function refusalIn(response) {
  const body = await response.json().catch(() => ({}));
  return new ApiError(body.error ?? { message: `The server answered with status ${response.status}.` });
}

async function send(path, { signal, headers, ...options } = {}) {
  for (;;) {
    const tried = token();
    const request = { ...options, signal, headers: { ...headers, ...authorization() } };
    const response = await fetch(`v1/${path}`, request).catch(() => null);
    if (!response || [502, 503, 504].includes(response.status)) {
      await backOff(signal);
    } else if (response.status === 429 && !options.method) {
      await backOff(signal, "The server is busy…");
    } else if (response.status === 401) {
      await askForToken(tried);
    } else {
      reportConnection("");
      if (!response.ok) throw await refusalIn(response);
      return response;
    }
  }
}

async function call(path, options) {
  for (;;) {
    const text = await (await send(path, options)).text().catch(() => null);
    if (text !== null) return JSON.parse(text);
    await backOff(options.signal);
  }
}

export const get = (path, signal) => call(path, { signal });

export const post = (path, message, signal) =>
  call(path, { method: "POST", body: JSON.stringify(message), signal });

export const remove = (name) => call(name, { method: "DELETE" });

// Unlike fetch, XMLHttpRequest tells how far an upload has come. Resolves to null if the connection breaks.
function sendPart(path, part, onProgress, signal) {
  return new Promise((resolve) => {
    const request = new XMLHttpRequest();
    request.open("POST", `v1/${path}`);
    for (const header of Object.entries(authorization())) request.setRequestHeader(...header);
    request.upload.onprogress = ({ loaded }) => onProgress(loaded);
    request.onloadend = () =>
      resolve(request.status ? new Response(request.response, { status: request.status }) : null);
    signal.addEventListener("abort", () => request.abort());
    request.send(part.slice(0, part.size, "application/octet-stream"));
  });
}

async function requireReadable(file) {
  await file
    .slice(0, 1)
    .arrayBuffer()
    .catch(() => {
      throw new Error(
        "The browser cannot read this. It may be a folder, or have changed since it was chosen.",
      );
    });
}

export async function uploadFile(file, uploadId, onProgress, signal) {
  for (let offset = 0; ;) {
    await requireReadable(file);
    const query = new URLSearchParams({ filename: file.name, sizeBytes: file.size, uploadId, offset });
    const response = await sendPart(
      `uploads?${query}`,
      file.slice(offset),
      (sent) => onProgress(offset + sent),
      signal,
    );
    if (response?.ok) return response.json();
    if (response && ![401, 429, 502, 503, 504].includes(response.status)) throw await refusalIn(response);
    await pause(RETRY_MS, signal);
    const held = await get(`uploads/${uploadId}`, signal).catch((error) => {
      if (error.status !== "NOT_FOUND") throw error;
    });
    offset = Number(held?.committed ?? 0);
  }
}

// A link cannot carry a token, so with one the file passes through memory.
export async function downloadWithToken(name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await send(name)).blob());
  link.download = name.split("/").at(-1);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// EventSource cannot send a token. This ends, without an error, when the stream breaks.
async function* serverSentEvents(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  try {
    for (let rest = ""; ;) {
      const { value, done } = await reader.read().catch(() => ({ done: true }));
      if (done) return;
      const lines = (rest + value).split("\n");
      rest = lines.pop();
      yield* lines.filter((line) => line.startsWith("data:")).map((line) => JSON.parse(line.slice(5)));
    }
  } finally {
    reader.cancel().catch(() => {});
  }
}

// Yields each of a job's events once, up to its final state.
export async function* watch(job, signal) {
  for (let last = 0; ; await pause(RETRY_MS, signal)) {
    if (last > 0 && document.hidden) continue; // a browser allows six connections to a server, over all its tabs
    const response = await send(`${job}/events`, { signal, headers: { "Last-Event-ID": last } });
    if (response.status === 204) return yield { job: await get(job, signal) };
    for await (const event of serverSentEvents(response)) {
      if (event.job || event.progress) {
        last = Number(event.number);
        yield event;
      }
      if (event.job && isFinished(event.job)) return;
      if (document.hidden && !event.job) break;
    }
  }
}
