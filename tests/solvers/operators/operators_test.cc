// Every operator against its definition, and the identities that methods rely on.
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <rapidcheck.h>

#include <algorithm>
#include <complex>
#include <limits>
#include <numbers>

#include "lowrank/solve.h"
#include "solvers/core/spectral.h"
#include "solvers/core/totals.h"
#include "solvers/operators/full.h"
#include "solvers/operators/table.h"
#include "tests/solvers/operators/drawn.h"
#include "tests/solvers/support/completion.h"

namespace lowrank {
namespace {

using ::testing::HasSubstr;
using Complex = std::complex<double>;

constexpr double kNan = std::numeric_limits<double>::quiet_NaN();

struct Kind {
  const char* name;
  Recipe recipe;
  double observed = 0;  // the share of cells, for entries
};

const std::vector<Kind>& Kinds() {
  static const std::vector<Kind> kKinds = {
      {"Sensing", {.model = Model::kSensing}},
      {"PsdSensing", {.model = Model::kSensing, .psd = true}},
      {"Quadratic", {.model = Model::kQuadratic, .psd = true}},
      {"ComplexQuadratic", {.model = Model::kQuadratic, .psd = true, .complex = true}},
      {"Symmetrized", {.model = Model::kQuadratic, .psd = true, .symmetrized = true}},
      {"ComplexSymmetrized", {.model = Model::kQuadratic, .psd = true, .complex = true, .symmetrized = true}},
      {"Bilinear", {.model = Model::kBilinear}},
      {"PsdBilinear", {.model = Model::kBilinear, .psd = true}},
      {"Diffraction", {.model = Model::kDiffraction}},
      {"PsdEntries", {.psd = true}, 0.5},
      {"Full", {}, 1},
      {"PsdFull", {.psd = true}, 1},
      {"MostlyFull", {}, 0.93}};
  return kKinds;
}

int Between(int least, int most) { return *rc::gen::resize(100, rc::gen::inRange(least, most + 1)); }

Recipe AnyRecipe(const Kind& kind) {
  Recipe recipe = kind.recipe;
  const int most = recipe.model == Model::kDiffraction ? 13 : 21;
  recipe.rows = Between(1, most);
  recipe.cols = recipe.psd ? recipe.rows : Between(1, most);
  recipe.rank = Between(1, static_cast<int>(std::min({recipe.rows, *recipe.cols, std::int64_t{5}})));
  const double cells = static_cast<double>(recipe.rows * *recipe.cols);
  recipe.count = kind.observed > 0 ? std::llround(std::ceil(kind.observed * cells)) : Between(1, 300);
  recipe.condition = 3;
  recipe.seed = *rc::gen::arbitrary<std::uint64_t>();
  return recipe;
}

struct Posed {
  explicit Posed(const Recipe& recipe) : Posed(Drawn(recipe), recipe.psd) {}
  Posed(Drawn problem_arrays, bool psd) : drawn(std::move(problem_arrays)) {
    Settings settings;
    settings.psd = psd;
    problem = MakeProblem(drawn.measurements(), settings, context);
  }

  Matrix Gaussian(Index rows, Index cols) { return testing::Gaussian(rows, cols, context.random); }
  Matrix Point(Index rank) { return Gaussian(problem.geometry().stacked_rows(), rank); }
  Vector Values() { return Gaussian(problem.op->size(), 1); }

  [[nodiscard]] Vector Measure(const Matrix& stacked) const {
    Vector values;
    problem.op->Apply(problem.geometry().Left(stacked), problem.geometry().Right(stacked), values);
    return values;
  }

  Drawn drawn;
  ThreadPool pool{2};
  Context context{pool, 3, 1};
  Problem problem;
};

void AssertNear(const Matrix& a, const Matrix& b, double tolerance = 1e-11) {
  RC_ASSERT(a.size() == b.size());
  RC_ASSERT((a - b).norm() <= tolerance * (1 + b.norm()));
}

void AssertNear(double a, double b) { RC_ASSERT(std::abs(a - b) <= 1e-10 * (1 + std::abs(b))); }

// Measurement k of the truth, written as the documentation defines it.
double Definition(const Drawn& drawn, Index k) {
  const Factors& x = drawn.truth;
  const auto at = [&](const std::vector<double>& array, Index i) {
    return x.complex ? Complex(array[2 * i], array[2 * i + 1]) : Complex(array[i]);
  };
  const auto probe = [&](const char* name, const std::vector<double>& factor, Index length, Index j) {
    Complex sum;
    for (Index i = 0; i < length; ++i)
      sum += at(drawn.reals.at(name), k * length + i) * at(factor, i * x.rank() + j);
    return sum;
  };
  const auto far_field = [&](Index j) {
    const Index width = drawn.shapes.at("masks")[2];
    const Index pixel = k % x.rows;
    Complex sum;
    for (Index p = 0; p < x.rows; ++p) {
      const Index turns =
          p / width * (pixel / width) * width + p % width * (pixel % width) * (x.rows / width);
      sum +=
          at(drawn.reals.at("masks"), k - pixel + p) * at(x.u, p * x.rank() + j) *
          std::polar(1.0, -2 * std::numbers::pi * static_cast<double>(turns) / static_cast<double>(x.rows));
    }
    return sum;
  };
  const Index cells = x.rows * x.cols;
  if (drawn.reals.contains("A")) {
    const Eigen::Map<const Matrix> a(&drawn.reals.at("A")[k * cells], x.rows, x.cols);
    return a.cwiseProduct(testing::Dense(x)).sum();
  }
  if (drawn.reals.contains("M")) return testing::Dense(x).data()[k];
  if (drawn.reals.contains("data"))
    return testing::Dense(x)(drawn.indices.at("row")[k], drawn.indices.at("col")[k]);
  double sum = 0;
  for (Index j = 0; j < x.rank(); ++j) {
    if (drawn.reals.contains("masks")) {
      sum += x.s[j] * std::norm(far_field(j));
    } else if (drawn.reals.contains("Q")) {
      sum += x.s[j] * std::real(probe("P", x.u, x.rows, j) * probe("Q", x.v, x.cols, j));
    } else {
      sum += x.s[j] * std::norm(probe("P", x.u, x.rows, j));
      if (drawn.reals.contains("P_minus")) sum -= x.s[j] * std::norm(probe("P_minus", x.u, x.rows, j));
    }
  }
  return sum;
}

class EveryOperator : public ::testing::TestWithParam<Kind> {
 protected:
  static void Check(void (*property)(Posed&)) {
    EXPECT_TRUE(rc::check([=] {
      Posed posed(AnyRecipe(GetParam()));
      property(posed);
    }));
  }
};

INSTANTIATE_TEST_SUITE_P(, EveryOperator, ::testing::ValuesIn(Kinds()),
                         [](const auto& kind) { return kind.param.name; });

TEST_P(EveryOperator, MeasuresTheGeneratedTruthAsDefined) {
  Check([](Posed& posed) {
    const Problem& problem = posed.problem;
    const int k = Between(0, static_cast<int>(problem.y.size()) - 1);
    AssertNear(posed.drawn.values()[k], Definition(posed.drawn, k));
    Vector residual;
    const LowRank truth = problem.geometry().Import(posed.context.team, posed.drawn.truth, problem.scale);
    RC_ASSERT(problem.Residual(truth, residual) < 1e-9);
  });
}

TEST_P(EveryOperator, HasItsAdjoint) {
  Check([](Posed& posed) {
    Operator& op = *posed.problem.op;
    const Matrix left = posed.Gaussian(op.geometry().rows, Between(1, 6));
    const Matrix right = posed.Gaussian(op.geometry().cols, left.cols());
    const Vector values = posed.Values();
    Vector measured;
    op.Apply(left, right, measured);
    const LinearMap adjoint = op.Adjoint(values);
    AssertNear(adjoint.times(right).cwiseProduct(left).sum(), measured.dot(values));
    AssertNear(adjoint.transposed_times(left).cwiseProduct(right).sum(), measured.dot(values));
    AssertNear(op.RoughAdjoint(values).times(right), adjoint.times(right), 2e-2);
  });
}

TEST_P(EveryOperator, HasItsDerivative) {
  Check([](Posed& posed) {
    const Matrix point = posed.Point(Between(1, 5));
    const Matrix step = posed.Point(point.cols());
    const Vector values = posed.Values();
    const std::unique_ptr<Jacobian> jacobian = posed.problem.op->NewJacobian();
    jacobian->MoveTo(posed.Point(2));
    Vector change;
    jacobian->Evaluate(Vector::Ones(2), change);
    jacobian->MoveTo(point);

    // An operator may keep what its first product at a point finds, so Backward comes both first and last.
    Matrix first, last;
    jacobian->Backward(values, first);
    jacobian->Forward(step, change);
    jacobian->Backward(values, last);
    AssertNear(change, (posed.Measure(point + step) - posed.Measure(point - step)) / 2);
    AssertNear(first.cwiseProduct(step).sum(), change.dot(values));
    AssertNear(last, first);

    const Vector scales = posed.Gaussian(point.cols(), 1);
    jacobian->Evaluate(scales.cwiseAbs2(), change);
    AssertNear(change, posed.Measure(ScaledColumns(point, scales)));
  });
}

TEST_P(EveryOperator, SolvesItsNormalEquations) {
  Check([](Posed& posed) {
    const Matrix step = posed.Point(Between(1, 2));
    const Vector weights = posed.Values().cwiseAbs();
    const bool weighted = *rc::gen::arbitrary<bool>();
    const Vector damping = posed.problem.op->gain() * Vector::LinSpaced(step.cols(), 30, 50);
    const std::unique_ptr<Jacobian> jacobian = posed.problem.op->NewJacobian();
    jacobian->MoveTo(posed.Point(step.cols()));
    jacobian->SetNormal(weighted ? &weights : nullptr, damping);

    Vector change;
    Matrix expected, image, solved;
    jacobian->Forward(step, change);
    jacobian->Backward(weighted ? Vector(weights.cwiseProduct(change)) : change, expected);
    expected += step * damping.asDiagonal();
    jacobian->ApplyNormal(step, image);
    AssertNear(image, expected);
    jacobian->SolveNormal(image, {1e-12, 1000}, solved);
    AssertNear(solved, step, 1e-8);
    jacobian->SolveNormal(image, {1e-3, 1000}, solved);
    AssertNear(solved, step, 0.1);
    if (step.size() > 40) return;
    const Matrix flat =
        Product(jacobian->NormalMatrix(), Eigen::Map<const Matrix>(step.data(), step.size(), 1));
    AssertNear(Eigen::Map<const Matrix>(flat.data(), step.rows(), step.cols()), expected);
  });
}

TEST_P(EveryOperator, SlicesItsMeasurements) {
  if (GetParam().recipe.model == Model::kDiffraction) GTEST_SKIP() << "A pattern is transformed whole.";
  Check([](Posed& posed) {
    const Matrix point = posed.Point(2);
    const Vector all = posed.Measure(point);
    const int stride = Between(1, std::min(5, static_cast<int>(all.size())));
    const int first = Between(0, stride - 1);
    Vector some;
    const Geometry& geometry = posed.problem.geometry();
    posed.problem.slice(first, stride)->Apply(geometry.Left(point), geometry.Right(point), some);
    AssertNear(some, Vector(all(Eigen::seq(first, Eigen::last, stride))));
  });
}

TEST_P(EveryOperator, KnowsItsGain) {
  Recipe recipe = GetParam().recipe;
  recipe.rows = 24;
  recipe.count = GetParam().observed > 0 ? std::llround(GetParam().observed * 24 * 24) : 2000;
  Posed posed(recipe);
  const Geometry& geometry = posed.problem.geometry();
  const LowRank x = geometry.Decompose(posed.context.team, posed.Point(2));
  Vector measured;
  posed.problem.op->Apply(ScaledColumns(x.u, Eigen::Vector2d(1, -1)), x.v, measured);
  EXPECT_NEAR(measured.squaredNorm() / 2 / posed.problem.op->gain(), 1, 0.25);
  EXPECT_NEAR(posed.Measure(geometry.Stack(x.u, x.v)).mean() / 2, posed.problem.op->trace_gain(), 0.15);
}

TEST(Entries, TakeTheDensePathOnlyWhenFewCellsAreMissingFromEveryLine) {
  const auto is_dense = [](Index first_hole, Index holes, Index spacing) {
    Drawn drawn({.rows = 20, .count = 400});
    for (Index k = 0; k < holes; ++k) drawn.values()[first_hole + k * spacing] = kNan;
    const Posed posed(drawn, false);
    const std::vector<Index> order =
        posed.problem.source_order ? posed.problem.source_order() : std::vector<Index>();
    for (Index k = 0; k < std::ssize(order); ++k) {
      EXPECT_DOUBLE_EQ(posed.problem.y(k) * posed.problem.scale, drawn.values()[order[k]]);
    }
    EXPECT_EQ(posed.problem.pattern().by_row.entries(), 400 - holes);
    return dynamic_cast<FullOperator*>(posed.problem.op.get()) != nullptr;
  };
  EXPECT_TRUE(is_dense(0, 0, 1));
  EXPECT_TRUE(is_dense(0, 58, 7));
  EXPECT_FALSE(is_dense(0, 130, 3));
  EXPECT_FALSE(is_dense(20, 15, 1));
}

TEST(Totals, FindQuantilesExactly) {
  EXPECT_TRUE(rc::check([] {
    Posed posed(AnyRecipe({"", {}, 0.6}));
    const Problem& problem = posed.problem;
    Vector values = (posed.Values() * Between(1, 30)).array().exp() - 1;
    if (*rc::gen::arbitrary<bool>()) values = values.array().round();
    const double level = Between(0, 8) / 8.0;
    const auto by_sorting = [level](std::vector<double> magnitudes) {
      std::ranges::sort(magnitudes);
      const double place = std::ceil(level * static_cast<double>(magnitudes.size()));
      return magnitudes.empty() ? 0 : magnitudes[static_cast<std::size_t>(std::max(place, 1.0)) - 1];
    };
    std::vector<double> all;
    std::vector<std::vector<double>> lines(problem.geometry().stacked_rows());
    for (Index k = 0; k < values.size(); ++k) {
      all.push_back(std::abs(values(k)));
      lines[posed.drawn.indices["row"].empty() ? k / problem.geometry().cols : posed.drawn.indices["row"][k]]
          .push_back(all.back());
      lines[problem.geometry().rows + problem.pattern().by_row.index.data()[k]].push_back(all.back());
    }
    RC_ASSERT(Quantile(*problem.op, values, level) == by_sorting(all));
    const Vector found = LineQuantiles(problem, values, {.level = level});
    for (Index line = 0; line < found.size(); ++line) RC_ASSERT(found(line) == by_sorting(lines[line]));
  }));
}

TEST(LeadingPart, TakesTheLargestEigenvaluesAndNotTheMostNegative) {
  for (const bool complex : {false, true}) {
    Posed posed({.model = Model::kQuadratic, .rows = 60, .complex = complex});
    const Geometry& geometry = posed.problem.geometry();
    const LowRank x = geometry.Decompose(posed.context.team, posed.Point(5));
    const Vector values = (Vector(5) << 3, 2, 0.5, -1, -9).finished();
    Matrix dense = testing::Dense(LowRank{x.u, values, x.u});
    if (complex) dense += testing::Dense(LowRank{TimesI(x.u), values, TimesI(x.u)});
    const auto times = [&](const MatrixView& block) { return Product(dense, block); };
    for (const Index rank : {1, 2}) {
      const LowRank found =
          LeadingPart(*posed.problem.op, {geometry.rows, geometry.rows, times, times}, rank);
      const LowRank wanted{x.u.leftCols(rank), values.head(rank), x.u.leftCols(rank)};
      EXPECT_LT(geometry.Distance(posed.context.team, found, wanted), 1e-8);
    }
  }
}

// Validate and Solve must both refuse, naming the field and saying the same.
void ExpectRefusal(const Drawn& drawn, const std::string& field, const std::string& words) {
  for (const bool solve : {false, true}) {
    try {
      solve ? static_cast<void>(Solve(drawn.measurements(), {})) : Validate(drawn.measurements());
      ADD_FAILURE() << "accepted: " << words;
    } catch (const InputError& error) {
      EXPECT_EQ(error.field(), field);
      EXPECT_THAT(error.what(), HasSubstr(words));
    }
  }
}

TEST(Validation, NamesTheArrayAndThePlace) {
  struct Case {
    Recipe recipe;
    std::string array;
    std::string place;
  };
  const Recipe sensing{.model = Model::kSensing, .rows = 3, .cols = 2, .count = 30};
  const Recipe quadratic{
      .model = Model::kQuadratic, .rows = 3, .count = 30, .complex = true, .symmetrized = true};
  const Recipe bilinear{.model = Model::kBilinear, .rows = 3, .cols = 2, .count = 30};
  const Recipe diffraction{.model = Model::kDiffraction, .rows = 3, .cols = 2, .count = 30};
  for (const auto& [recipe, array, place] : std::vector<Case>{{sensing, "A", "A[2, 2, 1]"},
                                                              {sensing, "y", "y[17]"},
                                                              {quadratic, "P", "P[2, 2]"},
                                                              {quadratic, "P_minus", "P_minus[2, 2]"},
                                                              {bilinear, "P", "P[5, 2]"},
                                                              {bilinear, "Q", "Q[8, 1]"},
                                                              {diffraction, "masks", "masks[1, 1, 0]"},
                                                              {diffraction, "y", "y[2, 2, 1]"}}) {
    Drawn drawn(recipe);
    std::vector<double>& values = drawn.reals[array];
    values[17] = kNan;
    ExpectRefusal(drawn, array, place + " is NaN");
    values[17] = -std::numeric_limits<double>::infinity();
    ExpectRefusal(drawn, array, place + " is infinite");
    if (array == "y") continue;
    std::ranges::fill(drawn.values(), 0);
    ExpectRefusal(drawn, array, place + " is infinite");
    values[17] = 1e200;
    ExpectRefusal(drawn, array, "too large");
    std::ranges::fill(values, 0);
    ExpectRefusal(drawn, array, "all zeros");
    values.pop_back();
    ExpectRefusal(drawn, array, "of shape");
  }
}

}  // namespace
}  // namespace lowrank
