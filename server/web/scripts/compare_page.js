// Several jobs on the same axes.

import { get } from "./api.js";
import { COLORS, Chart } from "./chart.js";
import { el, fill, fillIfChanged, notice, segmented, throttled } from "./dom.js";
import { badge, copyLink } from "./job_page.js";
import { AXES, Run } from "./run.js";
import { count, duration, number, plural, titleOf } from "./words.js";

// Each live job takes one of the six connections that a browser allows, and the list needs the last.
export const MOST_COMPARED = 5;

const COLUMNS = {
  Rank: (latest) => count(latest.rank),
  Residual: (latest) => number(latest.relativeResidual),
  Iterations: (latest) => count(latest.iteration),
  Passes: (latest) => number(latest.passes, 4),
  Time: (latest) => duration(latest.seconds),
};

// Each is named by what sets it apart from the others.
function distinctNames(jobs) {
  const traits = [
    titleOf,
    (job) => job.config.solver,
    (job) => (job.config.rank ? `rank ${job.config.rank}` : ""),
  ];
  const telling = traits.filter((trait) => new Set(jobs.map(trait)).size > 1);
  const names = jobs.map(
    (job) =>
      telling
        .map((trait) => trait(job))
        .filter(Boolean)
        .join(" · ") || job.config.solver,
  );
  return new Set(names).size === names.length ? names : names.map((name, index) => `${name} (${index + 1})`);
}

function tableRow({ run, name, color }) {
  const key = el("i.key");
  key.style.borderColor = color;
  const state = el("td");
  const cells = Object.keys(COLUMNS).map(() => el("td.number"));
  const link = el("a", { href: `#/${run.job.name}` }, el("bdi", name));
  const draw = () => {
    fillIfChanged(state, run.job.state, () => badge(run.job));
    Object.values(COLUMNS).forEach((format, index) =>
      fill(cells[index], run.latest ? format(run.latest) : "–"),
    );
  };
  return { element: el("tr", el("th", { scope: "row" }, key, link), state, cells), draw };
}

function table(rows) {
  const heads = [
    el("th", "Job"),
    el("th", "State"),
    Object.keys(COLUMNS).map((name) => el("th.number", name)),
  ];
  const body = el(
    "tbody",
    rows.map((row) => row.element),
  );
  return el(
    "div.card.scrolls",
    { tabIndex: 0, role: "region", ariaLabel: "Figures" },
    el("table", el("thead", el("tr", heads)), body),
  );
}

export async function showComparison(main, ids, signal) {
  const answers = await Promise.allSettled(
    ids.slice(0, MOST_COMPARED).map((id) => get(`jobs/${id}`, signal)),
  );
  signal.throwIfAborted();
  const jobs = answers.map((answer) => answer.value).filter(Boolean);
  if (!jobs.length) throw answers[0].reason;
  const entries = distinctNames(jobs).map((name, index) => ({
    name,
    color: COLORS[index],
    run: new Run(jobs[index]),
  }));
  const rows = entries.map(tableRow);

  let axis = "iteration";
  const draw = throttled(() => {
    if (signal.aborted) return;
    const residuals = (run) => run.curve(axis, (step) => step.relativeResidual);
    const values = (run) => (run.latest?.singularValues ?? []).map((value, k) => [k + 1, value]);
    convergence.draw(
      entries.map((entry) => ({ ...entry, points: residuals(entry.run) })),
      AXES[axis],
      "No iterations yet",
    );
    spectra.draw(
      entries.map((entry) => ({ ...entry, points: values(entry.run), summary: true })),
      "Index",
      "No iterations yet",
    );
    for (const row of rows) row.draw();
  });
  const axes = segmented("Horizontal axis", AXES, axis, (chosen) => {
    axis = chosen;
    draw();
  });
  const convergence = new Chart("Relative residual", signal, axes);
  const spectra = new Chart("Latest singular values", signal);
  convergence.element.classList.add("tall");

  const missing = ids.length - jobs.length;
  const files = [...new Set(jobs.map(titleOf))].map((title, index) => [index > 0 && " · ", el("bdi", title)]);
  document.title = "Comparison · lowrank";
  fill(
    main,
    el(
      "header.heading",
      el("div", el("h1", `${plural(jobs.length, "job")} compared`), el("p.muted", files)),
      el("div.actions", copyLink()),
    ),
    missing > 0 &&
      notice(
        "warning",
        `${plural(missing, "job")} left out`,
        `A job may have been deleted, and at most ${MOST_COMPARED} are compared.`,
      ),
    table(rows),
    convergence.element,
    spectra.element,
  );
  draw();
  await Promise.all(entries.map(({ run }) => run.follow(draw, signal)));
}
