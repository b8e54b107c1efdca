"""The papers' main experiments, with fewer trials. Each returns the panels of one figure."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import SupportsFloat

import draws
import numpy as np
from draws import Draw, Factored, Rng
from plots import Panel
from runs import Runner, Solver

Experiment = Callable[[Runner, Rng], list[Panel]]
EXPERIMENTS: dict[str, Experiment] = {}

AUTO = Solver("auto")
ROBUST_AUTO = Solver("auto", loss="robust")
PASSES = "passes over the data"
# The RISRO paper begins at a spectral start, and allows each method 300 iterations.
RISRO = Solver("risro", 300)
SPECTRAL_RISRO = replace(RISRO, options={"initialization": "INITIALIZATION_SPECTRAL"})
SENSING_RIVALS = [SPECTRAL_RISRO, *(Solver(name, 300) for name in ("altmin", "svp", "gd", "nuclear")), AUTO]
PHASE_RIVALS = [RISRO, Solver("twf", 300), Solver("gd", 300), AUTO]
COMPLETION_RIVALS = [Solver("matrix-irls", 150), Solver("scaled-gd", 500), AUTO]
SVRG_RIVALS = [
    Solver("svrg", 500),
    Solver("gd", 2000, options={"initialization": "INITIALIZATION_PROJECTED_GRADIENT"}),
    AUTO,
]


def experiment(function: Experiment) -> Experiment:
    EXPERIMENTS[function.__name__.replace("_", "-")] = function
    return function


def race(runner: Runner, title: str, draw: Draw, solvers: list[Solver]) -> Panel:
    """Each solver's error against its passes over one problem."""
    panel = Panel(title, PASSES, log_x=True)
    for solver in solvers:
        trace = runner.trace(draw, solver)
        panel.curves[solver.name] = trace.passes, trace.errors
    return panel


def by_iteration(runner: Runner, title: str, runs: dict[str, tuple[Draw, Solver]]) -> Panel:
    traces = {label: runner.trace(draw, solver) for label, (draw, solver) in runs.items()}
    return Panel(title, "iteration", curves={label: (t.iterations, t.errors) for label, t in traces.items()})


def sweep(
    runner: Runner,
    panel: Panel,
    settings: Sequence[float],
    trial: Callable[[float], tuple[Draw, list[Solver]]],
    trials: int,
    summary: Callable[[np.ndarray], SupportsFloat] = np.median,
    tolerance: float = 1e-14,
) -> Panel:
    """Fills the panel with a summary of each solver's errors over several trials at each setting."""
    for setting in settings:
        errors: dict[str, list[float]] = {}
        for draw, solvers in (trial(setting) for _ in range(trials)):
            for solver in solvers:
                errors.setdefault(solver.name, []).append(runner.error(draw, solver, tolerance))
        for name, found in errors.items():
            x, y = panel.curves.setdefault(name, ([], []))
            x.append(setting)
            y.append(float(summary(np.array(found))))
    return panel


def success(
    runner: Runner,
    title: str,
    x_label: str,
    settings: Sequence[float],
    trial: Callable[[float], tuple[Draw, list[Solver]]],
    trials: int,
    below: float,
) -> Panel:
    panel = Panel(title, x_label, f"share with error below {below:g}", log_y=False)
    return sweep(runner, panel, settings, trial, trials, lambda errors: np.mean(errors < below), below * 1e-3)


@experiment
def risro_convergence(runner: Runner, rng: Rng) -> list[Panel]:
    def panel(title: str, draw_with: Callable[[int], Draw], counts: list[int], risro: Solver) -> Panel:
        runs = {f"risro, n = {count}": (draw_with(count), risro) for count in counts}
        fewest = next(iter(runs.values()))[0]
        return by_iteration(runner, title, runs | {f"auto, n = {counts[0]}": (fewest, AUTO)})

    return [
        panel(
            "Sensing, 100 x 100, rank 3",
            partial(draws.sensing, rng, draws.conditioned(rng, 100, 3)),
            [1200, 1800, 2400],
            SPECTRAL_RISRO,
        ),
        panel("Phase retrieval, length 1200", partial(draws.phase, rng, 1200), [4800, 7200, 9600], RISRO),
    ]


@experiment
def risro_rivals(runner: Runner, rng: Rng) -> list[Panel]:
    return [
        race(
            runner,
            f"Condition {condition}",
            draws.sensing(rng, draws.conditioned(rng, 100, 3, condition), 1500),
            SENSING_RIVALS,
        )
        for condition in (1, 50, 500)
    ]


@experiment
def risro_wirtinger(runner: Runner, rng: Rng) -> list[Panel]:
    return [race(runner, "Length 1200, n = 6000", draws.phase(rng, 1200, 6000), PHASE_RIVALS)]


@experiment
def risro_samples(runner: Runner, rng: Rng) -> list[Panel]:
    def sensing(ratio: float) -> tuple[Draw, list[Solver]]:
        return draws.sensing(rng, draws.conditioned(rng, 40, 3, 5), round(ratio * 231)), SENSING_RIVALS

    def phase(ratio: float) -> tuple[Draw, list[Solver]]:
        return draws.phase(rng, 200, round(ratio * 200)), PHASE_RIVALS

    x_label = "measurements per unknown"
    return [
        success(
            runner,
            "Sensing, 40 x 40, rank 3",
            x_label,
            [1.2, 1.5, 1.8, 2.1, 2.5],
            sensing,
            3,
            1e-2,
        ),
        success(runner, "Phase retrieval, length 200", x_label, [2, 2.5, 3, 4, 5], phase, 5, 1e-2),
    ]


@experiment
def irls_oversampling(runner: Runner, rng: Rng) -> list[Panel]:
    def trial(condition: float, ratio: float) -> tuple[Draw, list[Solver]]:
        return draws.entries(rng, draws.conditioned(rng, 1000, 5, condition), ratio), COMPLETION_RIVALS

    ratios = [1.5, 1.9, 2.4, 3]
    return [
        sweep(
            runner,
            Panel(f"Condition {name}", "oversampling", "median relative error"),
            ratios,
            partial(trial, float(name)),
            3,
        )
        for name in ("10", "1e5")
    ]


@experiment
def irls_spectra(runner: Runner, rng: Rng) -> list[Panel]:
    level = 10 - 10 * 14 / 29
    exponents = np.concatenate(
        [np.linspace(10, level, 10, endpoint=False), [level] * 9, np.linspace(level, 0, 11)]
    )
    steep = draws.entries(rng, draws.conditioned(rng, 1000, 10, 1e10), 4)
    plateau = draws.entries(rng, draws.with_spectrum(rng, 1000, 10**exponents), 1.5)
    return [
        race(runner, "Rank 10, oversampling 4", steep, COMPLETION_RIVALS),
        race(runner, "Rank 30 with a plateau, oversampling 1.5", plateau, COMPLETION_RIVALS),
    ]


def svrg_draw(rng: Rng, ratio: float) -> Draw:
    """The paper's first setting, with N = ratio r d."""
    return draws.sensing(
        rng, Factored(rng.normal(size=(50, 3)), rng.normal(size=(30, 3))), round(ratio * 150)
    )


@experiment
def svrg_passes(runner: Runner, rng: Rng) -> list[Panel]:
    return [
        replace(race(runner, f"N = {ratio} r d", svrg_draw(rng, ratio), SVRG_RIVALS), log_x=False)
        for ratio in (5, 10)
    ]


@experiment
def svrg_samples(runner: Runner, rng: Rng) -> list[Panel]:
    def exact(ratio: float) -> tuple[Draw, list[Solver]]:
        return svrg_draw(rng, ratio), SVRG_RIVALS

    def noisy(ratio: float) -> tuple[Draw, list[Solver]]:
        return svrg_draw(rng, ratio).with_noise(rng, 0.5), SVRG_RIVALS

    errors = Panel("Noise of deviation 0.5", "N / (r d)", "mean squared relative error")
    return [
        success(runner, "No noise", "N / (r d)", [1.6, 1.8, 2, 2.25, 2.5, 3, 4], exact, 6, 1e-3),
        sweep(runner, errors, [4, 6, 8, 12, 16, 24], noisy, 3, lambda found: np.mean(found**2), 1e-6),
    ]


COMPOSITE_MODELS = {"Symmetrized quadratic": True, "Bilinear": False}  # whether the truth is psd


def composite_draw(rng: Rng, psd: bool, outliers: float, noise: float = 0) -> tuple[Draw, Factored]:
    """d = 100, r = 5 and m = 8 r d, with a start a tenth away from the truth."""
    clean = draws.two_probes(rng, draws.conditioned(rng, 100, 5, psd=psd), 4000)
    draw = clean.with_noise(rng, noise * clean.rms()).with_noise(rng, 10 * clean.rms(), outliers)
    return draw, clean.truth.shaken(rng, 0.1)


@experiment
def composite_outliers(runner: Runner, rng: Rng) -> list[Panel]:
    def trial(psd: bool, share: float) -> tuple[Draw, list[Solver]]:
        draw, start = composite_draw(rng, psd, share)
        return draw, [Solver("subgradient", loss="l1", start=start), replace(ROBUST_AUTO, max_iterations=60)]

    shares = [0.2, 0.3, 0.4, 0.5]
    return [
        success(runner, title, "share of outliers", shares, partial(trial, psd), 2, 1e-5)
        for title, psd in COMPOSITE_MODELS.items()
    ]


@experiment
def composite_rate(runner: Runner, rng: Rng) -> list[Panel]:
    def panel(title: str, psd: bool) -> Panel:
        runs = {}
        for share in (0, 0.1, 0.25):
            draw, start = composite_draw(rng, psd, share)
            runs[f"prox-linear, {share:.0%} outliers"] = draw, Solver("prox-linear", loss="l1", start=start)
        return by_iteration(runner, title, runs | {"auto, 25%, cold start": (draw, ROBUST_AUTO)})

    return [panel(title, psd) for title, psd in COMPOSITE_MODELS.items()]


@experiment
def composite_noise(runner: Runner, rng: Rng) -> list[Panel]:
    def quadratic(noise: float) -> tuple[Draw, list[Solver]]:
        draw, start = composite_draw(rng, True, 0.25, noise)
        return draw, [
            Solver("prox-linear", 4, "l1", start),
            Solver("subgradient", loss="l1", start=start),
            ROBUST_AUTO,
        ]

    def completion(noise: float) -> tuple[Draw, list[Solver]]:
        clean = draws.entries(rng, draws.conditioned(rng, 100, 8, psd=True), 2500 / (8 * 192))
        start = clean.truth.shaken(rng, 0.1)
        solvers = [Solver("prox-linear", 8, start=start), Solver("polyak", 500, start=start), AUTO]
        return clean.with_noise(rng, noise * clean.rms()), solvers

    return [
        sweep(
            runner,
            Panel(title, "relative noise", log_x=True),
            [1e-5, 1e-3, 1e-1],
            trial,
            1,
            tolerance=1e-8,
        )
        for title, trial in (
            ("Quadratic, 25% outliers", quadratic),
            ("Completion, rank 8, 25% observed", completion),
        )
    ]
