// Shows the page that the address names, so that any page can be bookmarked or shared.

import { showComparison } from "./compare_page.js";
import { el, fill, loading } from "./dom.js";
import { JobList } from "./job_list.js";
import { showJob } from "./job_page.js";
import { showDataset, showNewJob } from "./new_job_page.js";

const main = document.querySelector("main");
const list = new JobList(document.getElementById("jobs"));
let leaving = null;

function showProblem(error) {
  const gone = error.status === "NOT_FOUND";
  const title = gone ? "There is nothing here" : "Something went wrong";
  const text = gone
    ? "It may have been deleted, or belong to another token, or the link may be wrong."
    : error.message;
  fill(
    main,
    el(
      "section.dead-end",
      el("h1", title),
      el("p.muted", text),
      el("a.button", { href: "#/" }, "Start a new job"),
    ),
  );
}

// Only the letters of an id get from the address into a request.
async function showPage(path, signal) {
  const [, kind, rest] = path.match(/^(jobs|datasets|compare)\/([\w,-]+)$/) ?? [];
  list.mark(rest?.split(",") ?? []);
  if (kind === "jobs") return showJob(main, path, signal);
  if (kind === "datasets") return showDataset(main, path, signal);
  if (kind === "compare") return showComparison(main, [...new Set(rest.split(","))], signal);
  if (path === "" || path === "jobs") return showNewJob(main, signal);
  showProblem({ status: "NOT_FOUND" });
}

function navigate() {
  const path = location.hash.replace(/^#\/?/, "");
  leaving?.abort();
  const { signal } = (leaving = new AbortController());
  document.title = "lowrank";
  document.body.classList.toggle("listing", path === "jobs");
  fill(main, loading("Loading…"));
  showPage(path, signal).catch((error) => signal.aborted || showProblem(error));
}

window.addEventListener("hashchange", () => {
  navigate();
  list.refresh();
  main.focus({ preventScroll: true });
  window.scrollTo(0, 0);
});

// A link to the page that is open starts it afresh.
document.querySelector(".masthead").addEventListener("click", ({ target }) => {
  if (target.closest("a")?.hash === (location.hash || "#/")) navigate();
});

navigate();
list.follow();
