// The few settings of a job, and the button that submits it.

import { get, newId, post } from "./api.js";
import { blame, el, field, fill, filledIn, input, notice, select } from "./dom.js";

const numeric = (name, placeholder, properties) =>
  input(name, { type: "number", placeholder, ...properties });

export class SettingsForm {
  #solver = select("solver", { auto: "auto" });
  #about = el("small");
  #rank = numeric("rank", "From the data", { min: 1 });
  #submit = el("button.primary", { disabled: true }, "Solve");
  #problem = el("div");
  #solvers = [];
  #dataset = null;

  // `onSubmit` is called just before the job is asked for.
  constructor(signal, onSubmit = () => {}) {
    this.element = el(
      "form.card.stack",
      el("h2", "Settings"),
      this.#fields(),
      this.#problem,
      el("div", this.#submit),
    );
    this.#solver.onchange = () => this.#describeSolver();
    this.element.onsubmit = (event) => {
      event.preventDefault();
      onSubmit();
      this.#createJob(signal);
    };
    get("solvers", signal).then(
      ({ solvers }) => this.#offer(solvers),
      () => {},
    );
  }

  // With no dataset there is nothing to submit.
  use(dataset) {
    this.#dataset = dataset;
    this.#submit.disabled = !dataset;
    this.#offer(this.#solvers);
  }

  #fields() {
    const usual = [
      field("Rank", this.#rank),
      field("Goal", select("goal", { "": "Best predictions", fit: "Closest fit" })),
      field(
        "Loss",
        select("loss", { "": "Least squares", robust: "Robust to outliers", l1: "Least absolute" }),
      ),
      field("Solver", this.#solver),
    ];
    const rare = [
      field("Time limit, seconds", numeric("timeLimitSeconds", "None", { min: 0, step: "any" })),
      field("Iteration limit", numeric("maxIterations", "The solver's", { min: 1 })),
      field("Tolerance", numeric("tolerance", "1e-12", { min: 0, step: "any" })),
      field("Seed", numeric("seed", "0", { min: 0 })),
      field("Priority", numeric("priority", "0", { min: -100, max: 100 })),
      field("MPI processes", numeric("ranks", "None", { min: 1 })),
      field("Structure", select("psd", { "": "General", true: "Positive semidefinite" })),
    ];
    return [
      el("div.fields", usual),
      this.#about,
      el("details", el("summary", "More settings"), el("div.fields", rare)),
    ];
  }

  #offer(solvers) {
    this.#solvers = solvers;
    const chosen = this.#solver.value;
    const suited = solvers.filter(({ models }) => !this.#dataset || models.includes(this.#dataset.model));
    if (suited.length)
      fill(
        this.#solver,
        suited.map(({ name }) => el("option", { selected: name === chosen }, name)),
      );
    this.#describeSolver();
  }

  #describeSolver() {
    const solver = this.#solvers.find(({ name }) => name === this.#solver.value);
    fill(this.#about, solver && `${solver.name}: ${solver.summary}`);
    this.#rank.required = Boolean(solver?.needsRank);
    this.#rank.placeholder = solver?.needsRank ? "Needed" : "From the data";
  }

  async #createJob(signal) {
    const request = { dataset: this.#dataset.name, config: filledIn(this.element), requestId: newId() };
    this.#submit.disabled = true;
    try {
      location.hash = `#/${(await post("jobs", request, signal)).name}`;
    } catch (error) {
      fill(this.#problem, notice("error", "The job was not accepted", error.message));
      blame(this.element, error);
      this.#submit.disabled = !this.#dataset;
    }
  }
}
