// A job and its iterations, kept up to date.

import { get, pause, watch } from "./api.js";
import { isFinished, stateOf } from "./words.js";

const MOST_POINTS = 1000;

export const AXES = { iteration: "Iteration", passes: "Passes", seconds: "Seconds" };

export class Run {
  steps = [];

  constructor(job) {
    this.job = job;
  }

  // What there is to say of the estimate so far.
  get latest() {
    const { result } = this.job;
    if (result) return { ...result, iteration: result.iterations, seconds: result.solveSeconds };
    return this.steps.at(-1) ?? this.job.progress;
  }

  async follow(onChange, signal) {
    // A place in the queue changes without an event.
    while (stateOf(this.job) === "queued") {
      await pause(500, signal);
      this.job = await get(this.job.name, signal);
      onChange();
    }
    for await (const { job, progress } of watch(this.job.name, signal)) {
      if (job && isFinished(job)) this.job = job;
      if (progress) this.#add(progress);
      onChange();
    }
  }

  // [x, y] for few enough iterations to draw, with the first and the last.
  curve(axis, valueOf) {
    const stride = 2 ** Math.max(0, Math.ceil(Math.log2(this.steps.length / MOST_POINTS)));
    const kept = this.steps.filter((_, index) => index % stride === 0 || index === this.steps.length - 1);
    return kept.map((step) => [step[axis], valueOf(step)]);
  }

  // After a restart, a job goes back to its last checkpoint.
  #add(step) {
    while (this.steps.at(-1)?.iteration >= step.iteration) this.steps.pop();
    this.steps.push(step);
  }
}
