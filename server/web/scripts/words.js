// The API's numbers and enums, as people read them.

const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";

export const power = (exponent) =>
  `10${String(exponent)
    .replace("-", "⁻")
    .replace(/\d/g, (digit) => SUPERSCRIPTS[digit])}`;

export const count = (value) => Number(value).toLocaleString("en");

export const plural = (value, one, many = `${one}s`) => `${count(value)} ${Number(value) === 1 ? one : many}`;

export function number(value, digits = 3) {
  const size = Math.abs(value);
  if (size === 0 || (size >= 1e-3 && size < 1e6)) {
    return value.toLocaleString("en", { maximumSignificantDigits: digits }).replace("-", "−");
  }
  const [mantissa, exponent] = value.toExponential(digits - 2).split("e");
  return `${mantissa.replace("-", "−")}\u202f×\u202f${power(Number(exponent))}`;
}

export function duration(seconds) {
  if (seconds < 0.9995) return `${number(Math.max(seconds * 1000, 0.01), seconds < 0.01 ? 2 : 3)} ms`;
  if (seconds < 120) return `${number(seconds)} s`;
  return seconds < 7200 ? `${number(seconds / 60)} min` : `${number(seconds / 3600)} h`;
}

export function bytes(size) {
  const step = Math.min(4, Math.floor(Math.log10(Math.max(size, 1)) / 3));
  return `${number(size / 1000 ** step)} ${["bytes", "kB", "MB", "GB", "TB"][step]}`;
}

export function ago(time) {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  if (minutes < 1440) return `${Math.floor(minutes / 60)} h ago`;
  return new Date(time).toLocaleDateString("en", { month: "short", day: "numeric" });
}

// "running" for JOB_STATE_RUNNING.
export const word = (value) => value.split("_").at(-1).toLowerCase();

export const stateOf = (job) => word(job.state);

export const isFinished = (job) => !["queued", "running"].includes(stateOf(job));

export const idOf = (resource) => resource.name.split("/")[1];

export const titleOf = (resource) => resource.filename || resource.name;

export const STATES = {
  queued: "Queued",
  running: "Running",
  succeeded: "Finished",
  failed: "Failed",
  cancelled: "Cancelled",
};

export const TERMINATIONS = {
  TERMINATION_RESIDUAL_TOLERANCE: "Converged: the estimate matches the measurements.",
  TERMINATION_STEP_TOLERANCE: "Converged: the estimate has stopped changing.",
  TERMINATION_STATIONARY: "Converged: no further step improves the fit.",
  TERMINATION_ITERATION_LIMIT: "Stopped at the iteration limit, with the best estimate so far.",
  TERMINATION_TIME_LIMIT: "Stopped at the time limit, with the best estimate so far.",
  TERMINATION_CANCELLED: "Cancelled, with the best estimate so far.",
  TERMINATION_STALLED: "Progress stalled short of the tolerance.",
  TERMINATION_DIVERGED: "The iterates diverged; this is the best of them.",
};

export function describeDataset(dataset) {
  if (dataset.model === "MODEL_DIFFRACTION") {
    return `${plural(dataset.rows, "pixel")} · ${plural(dataset.count / dataset.rows, "diffraction pattern")}`;
  }
  const shape = `${count(dataset.rows)} × ${count(dataset.cols)}`;
  if (dataset.model !== "MODEL_ENTRIES")
    return `${shape} · ${plural(dataset.count, `${word(dataset.model)} measurement`)}`;
  const share = (100 * dataset.count) / (dataset.rows * dataset.cols);
  return `${shape} · ${plural(dataset.count, "entry", "entries")} (${number(share, share > 99 ? 5 : 2)}%)`;
}
