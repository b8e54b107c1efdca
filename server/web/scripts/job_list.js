// The list of jobs, with the queue, beside every page.

import { get, pause } from "./api.js";
import { MOST_COMPARED } from "./compare_page.js";
import { el, fill, fillIfChanged, loading, notice, placeholder } from "./dom.js";
import { STATES, ago, idOf, isFinished, number, stateOf, titleOf } from "./words.js";

const POLL_MS = 1000;
const PAGE = 30;

function summary(job) {
  const { solver } = job.config;
  switch (stateOf(job)) {
    case "queued":
      return `${solver} · ${job.queuePosition > 1 ? `number ${job.queuePosition} in line` : "next to start"}`;
    case "running":
      return `${solver} · ${job.progress ? `residual ${number(job.progress.relativeResidual, 2)}` : "starting"}`;
    case "succeeded":
      return `${solver} · rank ${job.result.rank} · ${ago(job.endTime)}`;
    default:
      return `${solver} · ${stateOf(job)} · ${ago(job.endTime)}`;
  }
}

// Moves only what is out of place, since moving an element takes the focus from it.
function arrange(parent, children) {
  for (const child of [...parent.children]) if (!children.includes(child)) child.remove();
  children.forEach((child, index) => {
    if (parent.children[index] !== child) parent.insertBefore(child, parent.children[index] ?? null);
  });
}

async function fetchJobs(wanted) {
  const { jobs, nextPageToken } = await get(`jobs?pageSize=${wanted}`);
  // A long job may be older than a whole page of others.
  for (const state of nextPageToken ? ["queued", "running"] : []) {
    jobs.push(...(await get(`jobs?state=${state}&pageSize=${wanted}`)).jobs);
  }
  return { jobs: [...new Map(jobs.map((job) => [job.name, job])).values()], more: Boolean(nextPageToken) };
}

export class JobList {
  #rows = new Map();
  #groups = ["Running", "Queue", "Done"].map((title) =>
    el("section", { hidden: true }, el("h2", title), el("ul")),
  );
  #note = el("div", loading("Loading jobs…"));
  #more = el("button.quiet", { hidden: true, onclick: () => this.#showMore() }, "Show older jobs");
  #compare = el("div.compare");
  #wanted = PAGE;
  #open = [];
  #ticked = new Set();

  constructor(container) {
    this.container = container;
    fill(container, this.#groups, this.#note, this.#more, this.#compare);
  }

  async follow() {
    for (await this.refresh(); ; await pause(POLL_MS)) if (!document.hidden) await this.refresh();
  }

  async refresh() {
    try {
      this.#show(await fetchJobs(this.#wanted));
    } catch (error) {
      fillIfChanged(this.#note, error.message, () =>
        notice("error", "The jobs could not be listed", error.message),
      );
    }
  }

  // Marks the jobs whose page is open.
  mark(ids) {
    this.#open = ids;
    if (ids.length > 1) this.#ticked = new Set(ids);
    this.#showSelection();
  }

  #showMore() {
    this.#wanted += 2 * PAGE;
    this.refresh();
  }

  #show({ jobs, more }) {
    const focused = document.activeElement;
    const inState = (state) => jobs.filter((job) => stateOf(job) === state);
    const queue = inState("queued").sort((a, b) => a.queuePosition - b.queuePosition);
    this.#rows = new Map(jobs.map((job) => [idOf(job), this.#row(job)]));
    [inState("running"), queue, jobs.filter(isFinished)].forEach((members, index) => {
      this.#groups[index].hidden = !members.length;
      arrange(
        this.#groups[index].lastChild,
        members.map((job) => this.#rows.get(idOf(job)).item),
      );
    });
    if (focused !== document.activeElement) focused.focus({ preventScroll: true });
    fillIfChanged(this.#note, !jobs.length, () => !jobs.length && placeholder("No jobs yet"));
    this.#more.hidden = !more || this.#wanted >= 1000;
    this.#showSelection();
  }

  #row(job) {
    const row = this.#rows.get(idOf(job)) ?? this.#newRow(job);
    Object.assign(row.dot, { className: `dot ${stateOf(job)}`, ariaLabel: STATES[stateOf(job)] });
    fillIfChanged(row.detail, summary(job), () => summary(job));
    return row;
  }

  #newRow(job) {
    const [dot, detail] = [el("span", { role: "img" }), el("small")];
    const link = el(
      "a",
      { href: `#/${job.name}`, title: titleOf(job) },
      dot,
      el("bdi", titleOf(job)),
      detail,
    );
    const label = `Compare ${titleOf(job)}`;
    const box = el("input", { type: "checkbox", ariaLabel: label, title: "Compare" });
    box.onchange = () => {
      if (!this.#ticked.delete(idOf(job))) this.#ticked.add(idOf(job));
      this.#showSelection();
    };
    return { item: el("li", link, el("label", box)), link, dot, detail, box };
  }

  #showSelection() {
    const ticked = [...this.#ticked].filter((id) => this.#rows.has(id));
    for (const [id, { link, box }] of this.#rows) {
      link.ariaCurrent = this.#open.includes(id) ? "page" : null;
      box.checked = ticked.includes(id);
      box.disabled = !box.checked && ticked.length >= MOST_COMPARED;
    }
    fillIfChanged(this.#compare, ticked, () => {
      if (ticked.length < 2) return ticked.length === 1 && el("p.muted", "Tick another job to compare them.");
      return el(
        "a.button.primary",
        { href: `#/compare/${ticked.join(",")}` },
        `Compare ${ticked.length} jobs`,
      );
    });
  }
}
