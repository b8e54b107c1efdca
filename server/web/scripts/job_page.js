// One job: how it is going, and what it found.

import { downloadWithToken, get, post, remove } from "./api.js";
import { COLORS, Chart, FAINT } from "./chart.js";
import { shade } from "./colors.js";
import { el, facts, fill, fillIfChanged, notice, placeholder, segmented, throttled } from "./dom.js";
import { HeatMaps } from "./heat_map.js";
import { AXES, Run } from "./run.js";
import { token } from "./session.js";
import * as say from "./words.js";

const MOST_SINGULAR_VALUES = 40;

export const badge = (job) =>
  el("span.badge", el(`span.dot.${say.stateOf(job)}`), say.STATES[say.stateOf(job)]);

export function copyLink() {
  const button = el("button.quiet", "Copy link");
  button.onclick = async () => {
    await navigator.clipboard.writeText(location.href);
    fill(button, "Copied");
    setTimeout(() => fill(button, "Copy link"), 1500);
  };
  return navigator.clipboard && button; // only on localhost and over TLS
}

function figures({ latest, job }) {
  const { model, outlierCount } = job.result ?? {};
  const figure = (name, value, format) => [name, value === undefined ? "–" : format(value)];
  const heldOut = model?.heldOutRmse !== undefined && [
    say.number(model.heldOutRmse),
    model.columnMeansRmse !== undefined && el("small", `column means ${say.number(model.columnMeansRmse)}`),
  ];
  return facts("figures", [
    figure("Rank", latest?.rank, say.count),
    figure("Relative residual", latest?.relativeResidual, say.number),
    figure("Iterations", latest?.iteration, say.count),
    figure("Solve time", latest?.seconds, say.duration),
    heldOut && ["Held-out error", heldOut],
    outlierCount && ["Outliers", say.count(outlierCount)],
  ]);
}

function verdict(job) {
  const { result, error, queuePosition } = job;
  if (error) return notice("error", "The job failed", error.message);
  if (say.stateOf(job) === "queued") {
    const ahead =
      queuePosition > 1 ? `Waiting behind ${say.plural(queuePosition - 1, "other job")}.` : "Next to start.";
    return el("p.verdict", el("strong", ahead), " You can close this page: the job will run anyway.");
  }
  if (!result)
    return say.isFinished(job) && el("p.verdict", el("strong", "Cancelled before it had an estimate."));
  return [
    el("p.verdict", el("strong", say.TERMINATIONS[result.termination] ?? ""), " ", result.explanation),
    result.warnings.map((warning) => notice("warning", "Take care", warning.message)),
  ];
}

function settings(job) {
  const { config, result } = job;
  const options = Object.entries(Object.values(config.options ?? {})[0] ?? {});
  return facts("settings", [
    ["Solver", config.solver],
    ["Rank asked for", config.rank ? say.count(config.rank) : "from the data"],
    ["Goal", say.word(config.goal)],
    ["Loss", say.word(config.loss).replace(/^l/, "ℓ") + (config.psd ? ", positive semidefinite" : "")],
    config.tolerance !== undefined && ["Tolerance", say.number(config.tolerance)],
    config.timeLimitSeconds && ["Time limit", say.duration(config.timeLimitSeconds)],
    ["Seed", config.seed],
    config.ranks && ["MPI processes", say.count(config.ranks)],
    ...options.map(([name, value]) => [name, String(value)]),
    ["Submitted", new Date(job.createTime).toLocaleString()],
    job.restarts > 0 && ["Resumed after a restart", say.plural(job.restarts, "time")],
    result?.terminationDetail && ["Why it stopped", result.terminationDetail],
    ["Name", job.name],
  ]);
}

function singularValueLines(run, axis) {
  const rank = run.steps.reduce((most, step) => Math.max(most, step.singularValues.length), 0);
  const shown = Math.min(rank, MOST_SINGULAR_VALUES);
  return Array.from({ length: shown }, (_, k) => ({
    name: `σ${String(k + 1).replace(/\d/g, (digit) => "₀₁₂₃₄₅₆₇₈₉"[digit])}`,
    color: `rgb(${shade("sequential", 0.34 + (0.46 * k) / Math.max(shown - 1, 1)).map(Math.round)})`,
    points: run.curve(axis, (step) => step.singularValues[k]),
  }));
}

class JobPage {
  #axis = "iteration";
  #maps;
  #parts = {
    state: el("span", { role: "status" }),
    actions: el("div.actions"),
    problem: el("div"),
    figures: el("div"),
    verdict: el("div.stack"),
    settings: el("div"),
  };
  #estimateState = null;

  constructor(run, dataset, signal) {
    Object.assign(this, { run, dataset, signal });
    const axes = segmented("Horizontal axis", AXES, this.#axis, (axis) => {
      this.#axis = axis;
      this.draw();
    });
    this.convergence = new Chart("Convergence", signal, axes);
    this.spectrum = new Chart("Singular values", signal);
    this.#maps = new HeatMaps(dataset);
    this.#maps.showInput(signal);
  }

  elements() {
    const { job } = this.run;
    const parts = this.#parts;
    const about = `${this.dataset ? say.describeDataset(this.dataset) : "The dataset has been deleted"} · ${job.config.solver}`;
    const title = el("div.title", el("h1", el("bdi", say.titleOf(job))), parts.state);
    return [
      el("header.heading", el("div", title, el("p.muted", about)), parts.actions),
      parts.problem,
      parts.figures,
      parts.verdict,
      el("div.pair", this.convergence.element, this.spectrum.element),
      el("div.pair", this.#maps.input.element, this.#maps.estimate.element),
      el("details", el("summary", "Settings and details"), parts.settings),
    ];
  }

  draw() {
    const {
      run,
      run: { job },
    } = this;
    const parts = this.#parts;
    fillIfChanged(parts.state, job.state, () => badge(job));
    fillIfChanged(parts.actions, say.isFinished(job), () => this.#actions(job));
    fillIfChanged(parts.verdict, [job.state, job.queuePosition], () => verdict(job));
    fillIfChanged(parts.settings, job.state, () => settings(job));
    fill(parts.figures, figures(run));
    this.#drawCharts();
    this.#drawEstimate(job);
  }

  #drawCharts() {
    const { run } = this;
    const axis = this.#axis;
    const excuse = !say.isFinished(run.job)
      ? "Waiting for the first iteration"
      : run.latest?.iteration && !run.steps.length
        ? "Loading…"
        : "Nothing to draw";
    const residual = {
      name: "Relative residual",
      color: COLORS[0],
      points: run.curve(axis, (step) => step.relativeResidual),
    };
    const change = {
      name: "Relative step",
      color: FAINT,
      dashed: true,
      points: run.curve(axis, (step) => step.relativeStep),
    };
    this.convergence.draw([residual, change], AXES[axis], excuse);
    this.spectrum.draw(singularValueLines(run, axis), AXES[axis], excuse);
  }

  #drawEstimate(job) {
    if (this.#estimateState === job.state) return;
    this.#estimateState = job.state;
    if (job.result) this.#maps.showEstimate(job, this.signal);
    else
      this.#maps.estimate.say(
        placeholder(say.isFinished(job) ? "There is none." : "It is drawn when the job ends."),
      );
  }

  #actions(job) {
    if (!say.isFinished(job)) {
      return [
        copyLink(),
        el("button", { onclick: () => this.#attempt(post(`${job.name}:cancel`, {})) }, "Cancel job"),
      ];
    }
    return [
      copyLink(),
      el("button.quiet", { onclick: () => this.#delete(job) }, "Delete"),
      this.dataset && el("a.button.quiet", { href: `#/${job.dataset}` }, "Run again"),
      job.result?.files.map((file) => this.#download(file)),
    ];
  }

  #download({ name }) {
    const filename = name.split("/").at(-1);
    const link = el(
      "a.button.download",
      { href: `v1/${name}`, download: filename, ariaLabel: `Download ${filename}` },
      filename,
    );
    link.onclick = (event) => {
      if (!token()) return;
      event.preventDefault();
      this.#attempt(downloadWithToken(name));
    };
    return link;
  }

  #delete(job) {
    if (confirm("Delete this job with its results?"))
      this.#attempt(remove(job.name).then(() => (location.hash = "#/")));
  }

  #attempt(promise) {
    fill(this.#parts.problem);
    promise.catch((error) => fill(this.#parts.problem, notice("error", "That did not work", error.message)));
  }
}

export async function showJob(main, name, signal) {
  const run = new Run(await get(name, signal));
  const dataset = await get(run.job.dataset, signal).catch(() => null);
  signal.throwIfAborted();
  const page = new JobPage(run, dataset, signal);
  document.title = `${say.titleOf(run.job)} · lowrank`;
  fill(main, page.elements());
  page.draw();
  await run.follow(
    throttled(() => signal.aborted || page.draw()),
    signal,
  );
}
