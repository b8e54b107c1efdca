// `auto` on measurements split between threads, which share nothing but Operator::Total.
#include <gtest/gtest.h>

#include <algorithm>
#include <barrier>
#include <functional>
#include <thread>

#include "solvers/methods/auto/recovery.h"
#include "solvers/operators/entries.h"
#include "solvers/operators/table.h"
#include "tests/solvers/operators/drawn.h"

namespace lowrank {
namespace {

class Exchange {
 public:
  explicit Exchange(int shards) : posted_(shards), barrier_(shards) {}

  void Total(int shard, std::span<double> numbers) {
    posted_[shard].assign(numbers.begin(), numbers.end());
    barrier_.arrive_and_wait();
    std::ranges::fill(numbers, 0);
    for (const std::vector<double>& part : posted_)
      std::ranges::transform(numbers, part, numbers.begin(), std::plus<>());
    barrier_.arrive_and_wait();
  }

 private:
  std::vector<std::vector<double>> posted_;
  std::barrier<> barrier_;
};

void Total(const Operator& op, Matrix& matrix) { op.Total({matrix.data(), matrix.data() + matrix.size()}); }

class ShardJacobian final : public Jacobian {
 public:
  ShardJacobian(Operator& op, Operator& own) : Jacobian(op), op_(op), own_(own.NewJacobian()) {}

  void Forward(const Matrix& step, Vector& out) override { own_->Forward(step, out); }
  void Backward(const Vector& values, Matrix& out) override {
    own_->Backward(values, out);
    Total(op_, out);
  }

 private:
  void OnMove() override { own_->MoveTo(point()); }

  Operator& op_;
  std::unique_ptr<Jacobian> own_;
};

class Shard final : public Operator {
 public:
  Shard(std::unique_ptr<Operator> own, Operator& whole, Exchange& exchange, int number)
      : Operator(own->context(), own->geometry(), own->size()),
        own_(std::move(own)),
        whole_(whole),
        exchange_(exchange),
        number_(number) {}

  [[nodiscard]] Index total_size() const override { return whole_.size(); }
  void Total(std::span<double> numbers) const override { exchange_.Total(number_, numbers); }
  [[nodiscard]] double gain() const override { return whole_.gain(); }
  [[nodiscard]] double trace_gain() const override { return whole_.trace_gain(); }

  void Apply(const MatrixView& left, const MatrixView& right, Vector& out) override {
    own_->Apply(left, right, out);
  }

  LinearMap Adjoint(const Vector& values) override {
    LinearMap map = own_->Adjoint(values);
    for (auto* side : {&map.times, &map.transposed_times}) {
      *side = [this, times = *side](const MatrixView& block) {
        Matrix product = times(block);
        lowrank::Total(*this, product);
        return product;
      };
    }
    return map;
  }

  std::unique_ptr<Jacobian> NewJacobian() override { return std::make_unique<ShardJacobian>(*this, *own_); }

 private:
  std::unique_ptr<Operator> own_;
  Operator& whole_;
  Exchange& exchange_;
  int number_;
};

Factors SolveShard(Drawn drawn, const Settings& settings, Exchange& exchange, int number, int shards) {
  ThreadPool pool(1);
  Context context(pool, 1, 0);
  const Problem whole = MakeProblem(drawn.measurements(), settings, context);
  Problem problem;
  std::unique_ptr<Operator> own = whole.slice(number, shards);
  if (const auto* entries = dynamic_cast<EntriesOperator*>(own.get())) {
    problem.pattern = [entries]() -> const SparsePattern& { return entries->pattern(); };
  }
  problem.op = std::make_unique<Shard>(std::move(own), *whole.op, exchange, number);
  problem.y.resize(problem.op->size());
  for (Index k = 0; k < problem.y.size(); ++k) problem.y(k) = drawn.values()[number + k * shards];
  problem.Normalise();
  const std::unique_ptr<Method> method = NewRecovery({problem, settings, context});
  Iterate iterate;
  for (int step = 0; step < 200 && !iterate.verdict; ++step) iterate = method->Step();
  return problem.geometry().Export(iterate.estimate, problem.scale);
}

Factors SolveSharded(const Drawn& drawn, const Settings& settings, int shards) {
  Exchange exchange(shards);
  std::vector<std::jthread> others;
  for (int number = 1; number < shards; ++number) {
    others.emplace_back([&, number] { SolveShard(drawn, settings, exchange, number, shards); });
  }
  return SolveShard(drawn, settings, exchange, 0, shards);
}

TEST(Shards, GiveTheAnswerOfOneProcessOnNoisyDataWithOutliers) {
  for (const Model model : {Model::kEntries, Model::kSensing, Model::kQuadratic, Model::kBilinear}) {
    const Drawn drawn({.model = model,
                       .rows = model == Model::kEntries ? 60 : 14,
                       .rank = 2,
                       .oversampling = 10,
                       .noise = 0.01,
                       .outliers = 0.05});
    Settings settings;
    settings.loss = Loss::kRobust;
    const Factors one = SolveSharded(drawn, settings, 1);
    EXPECT_LT(drawn.Error(one), 0.02) << ModelName(model);
    EXPECT_LT(RelativeDistance(SolveSharded(drawn, settings, 3), one), 1e-9) << ModelName(model);
  }
}

}  // namespace
}  // namespace lowrank
