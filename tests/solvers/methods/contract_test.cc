// What every named solver promises, whatever its algorithm.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <sstream>

#include "lowrank/catalog.h"
#include "solvers/core/text.h"
#include "tests/solvers/methods/tiny.h"

namespace lowrank::tiny {
namespace {

using testing::HasSubstr;

// Small, and measured often enough for any of the methods.
Spec Ample(Model model) {
  if (model == Model::kEntries) return {.rows = 20, .cols = 18, .count = 290};
  if (model == Model::kDiffraction) return {.model = model, .rank = 1, .count = 180};
  return {.model = model, .rows = 8, .cols = 6, .rank = model == Model::kQuadratic ? 1 : 2, .count = 200};
}

bool Converged(const Solution& solution) { return solution.termination <= Termination::kStationary; }

std::vector<std::string> NamedSolvers() {
  std::vector<std::string> names;
  for (const SolverInfo& info : Solvers()) {
    if (info.name != "auto") names.push_back(info.name);
  }
  return names;
}

class NamedSolver : public testing::TestWithParam<std::string> {
 protected:
  static const SolverInfo& Info() { return *std::ranges::find(Solvers(), GetParam(), &SolverInfo::name); }
  // The penalty of `nuclear` biases its answer.
  static double Accuracy() { return GetParam() == "nuclear" ? 1e-3 : 1e-8; }
  static Spec Usual() { return Ample(Info().models.front()); }

  static Solution Run(const Instance& instance, const Execution& execution = {}) {
    return Solve(instance.measurements(), instance.Cold(GetParam()), execution);
  }
};

TEST_P(NamedSolver, RecoversEveryModelItListsWithItsDefaults) {
  for (const Model model : Info().models) {
    for (const bool psd : {false, true}) {
      if (psd && !Info().takes_psd) continue;
      SCOPED_TRACE(Text(ModelName(model), psd ? ", psd" : ""));
      Spec spec = Ample(model);
      spec.psd = psd;
      spec.complex = psd && model == Model::kQuadratic;
      const Instance instance(spec);
      const Solution solution = Run(instance);
      EXPECT_LT(instance.Error(solution), Accuracy());
      EXPECT_TRUE(Converged(solution)) << solution.termination_detail;
    }
  }
}

TEST_P(NamedSolver, IsIndifferentToTheScalesOfDataAndOperator) {
  for (const Model model : Info().models) {
    const auto error = [&](double data_scale, double operator_scale) {
      Spec spec = Ample(model);
      spec.data_scale = data_scale;
      spec.operator_scale = operator_scale;
      const Instance instance(spec);
      Settings settings = instance.Cold(GetParam());
      settings.max_iterations = 2;
      return instance.Error(Solve(instance.measurements(), settings));
    };
    const double plain = error(1, 1);
    EXPECT_NEAR(error(0x1p-200, 0x1p20), plain, 1e-3 * plain) << ModelName(model);
    EXPECT_NEAR(error(0x1p200, 0x1p-20), plain, 1e-3 * plain) << ModelName(model);
  }
}

TEST_P(NamedSolver, ResumesFromACheckpointWithoutLosingGround) {
  const Instance instance(Usual());
  const Solution whole = Run(instance);
  Execution first;
  Execution second;
  first.on_progress = [&](const Progress& progress, const Snapshot& snapshot) {
    if (progress.iteration == whole.iterations / 2) second.resume = snapshot.checkpoint();
  };
  Run(instance, first);
  ASSERT_TRUE(second.resume);
  const Solution resumed = Run(instance, second);
  EXPECT_LT(instance.Error(resumed), Accuracy());
  EXPECT_NEAR(resumed.iterations, whole.iterations, 1 + 0.25 * whole.iterations);
}

TEST_P(NamedSolver, HonoursAStart) {
  const Instance instance(Usual());
  Settings settings = instance.Cold(GetParam());
  if (GetParam() == "subgradient") settings.options["step_size"] = 1e-6;
  settings.max_iterations = 1;
  const double cold = instance.Error(Solve(instance.measurements(), settings));
  settings.start = Run(instance).factors;
  EXPECT_LT(instance.Error(Solve(instance.measurements(), settings)), std::min(Accuracy() + 1e-5, cold));
}

TEST_P(NamedSolver, GrowsAStartOfTooLowARankOrOfZero) {
  const Instance instance(Usual());
  Settings settings = instance.Near(GetParam());
  settings.start->s.back() = 0;
  EXPECT_LT(instance.Error(Solve(instance.measurements(), settings)), Accuracy());
}

TEST_P(NamedSolver, FitsNoisyDataAboutAsWellAsTheTruthDoes) {
  Spec spec = Usual();
  spec.noise = 0.01;
  const Instance instance(spec);
  const Solution solution = Run(instance);
  EXPECT_LT(solution.relative_residual, 1.5 * spec.noise);
  EXPECT_LT(instance.Error(solution), 3 * spec.noise);
}

TEST_P(NamedSolver, GivesFiniteFactorsOnDegenerateProblems) {
  const Model model = Info().models.front();
  for (Spec spec :
       {Spec{.rows = 1, .cols = 1, .rank = 1, .count = 1}, Spec{.rows = 1, .cols = 5, .rank = 1, .count = 3},
        Spec{.rows = 3, .cols = 3, .rank = 3, .count = 9},
        Spec{.rows = 30, .cols = 40, .rank = 4, .count = 5},
        Spec{.rows = 4, .rank = 2, .count = 16, .psd = true}}) {
    if (spec.psd && !Info().takes_psd) continue;
    spec.model = model;
    if (GetParam() == "twf") spec.rank = 1;
    Instance instance(spec);
    if (spec.psd) instance.y *= -1;
    Settings settings = instance.Cold(GetParam());
    settings.max_iterations = 30;
    const Solution solution = Solve(instance.measurements(), settings);
    EXPECT_TRUE(Dense(solution.factors).allFinite()) << spec.rows << " x " << spec.cols;
    // Only twf has no safeguard on its steps.
    EXPECT_TRUE(solution.termination != Termination::kDiverged || GetParam() == "twf")
        << spec.rows << " x " << spec.cols;
  }
}

std::string Show(const OptionValue& value) {
  if (const bool* flag = std::get_if<bool>(&value)) return *flag ? "true" : "false";
  return std::visit([](const auto& held) { return Text(held); }, value);
}

// docs/solvers.md lists the options that choose a start once, apart from each solver's own.
TEST_P(NamedSolver, IsDocumentedAsTheCatalogHasIt) {
  std::ostringstream page;
  page << std::ifstream("docs/solvers.md").rdbuf();
  const std::string text = page.str();
  const auto section = [&](const std::string& heading) {
    const std::size_t first = std::min(text.find("\n## " + heading + "\n"), text.size());
    return text.substr(first, text.find("\n## ", first + 1) - first);
  };
  std::string own = "| Option | Default | Meaning |\n|---|---|---|\n";
  for (const OptionInfo& option : Info().options) {
    const std::string choices = option.choices.empty() ? "" : " (" + Listed(option.choices) + ")";
    const std::string meaning = Text(" | ", option.help, choices, " |\n");
    const std::string line = Text("| `", option.name, "` | ",
                                  option.default_value ? Show(*option.default_value) : "unset", meaning);
    if (section("Starts").find(line) == std::string::npos) own += line;
  }
  EXPECT_THAT(section("`" + GetParam() + "`") + "\n", HasSubstr(own + "\n")) << own;

  std::vector<std::string> models;
  for (const Model model : Info().models) models.emplace_back(ModelName(model));
  std::vector<std::string> losses;
  for (const Loss loss : Info().losses)
    losses.emplace_back(loss == Loss::kL2 ? "l2" : (loss == Loss::kL1 ? "l1" : "robust"));
  const std::string coverage =
      Text("(#", GetParam(), ") | ", models.size() == 5 ? "all" : Listed(models), " | ", Listed(losses),
           " | ", Info().takes_psd ? "yes" : "no", " | ", Info().default_max_iterations, " |");
  EXPECT_NE(text.find(coverage), std::string::npos) << coverage;
}

INSTANTIATE_TEST_SUITE_P(All, NamedSolver, testing::ValuesIn(NamedSolvers()), [](const auto& named) {
  std::string name = named.param;
  std::ranges::replace(name, '-', '_');
  return name;
});

std::string Refusal(const Instance& instance, const Settings& settings) {
  try {
    Solve(instance.measurements(), settings);
  } catch (const InputError& error) {
    return error.field() + ": " + error.what();
  }
  return "accepted";
}

TEST(NamedSolvers, RefuseWhatTheyDoNotCoverAndSayWhatDoes) {
  const Instance sensing({.model = Model::kSensing});
  EXPECT_THAT(Refusal(sensing, sensing.Cold("matrix-irls")), HasSubstr("These do: auto, risro, svrg"));
  EXPECT_THAT(Refusal(sensing, sensing.Cold("prox-linear", {}, Loss::kRobust)), HasSubstr("loss: "));
  EXPECT_THAT(Refusal(sensing, sensing.Cold("prox-linear", {{"proximal_term", "row_sum"}}, Loss::kL1)),
              HasSubstr("options.proximal_term: "));
  const Instance covariance({.model = Model::kQuadratic});
  EXPECT_THAT(Refusal(covariance, covariance.Cold("twf")), HasSubstr("rank 1 only"));
  const Instance differences({.model = Model::kQuadratic, .rank = 1, .symmetrized = true});
  EXPECT_THAT(Refusal(differences, differences.Cold("twf")), HasSubstr("P_minus"));
  const Instance wide({.rows = 2, .cols = 2000, .count = 10});
  EXPECT_THAT(Refusal(wide, wide.Cold("risro", {{"inner_solver", "direct"}})), HasSubstr("4004"));
}

}  // namespace
}  // namespace lowrank::tiny
