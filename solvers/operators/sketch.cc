#include "solvers/operators/sketch.h"

#include <algorithm>
#include <vector>

#include "solvers/linalg/dense.h"

namespace lowrank {

void Sketch::Resize(Index count, Index length) {
  if (count == count_ && length == length_) return;
  values_.Resize(count * length);
  narrow_.Resize(count, length);
  double_.emplace(team_, count, std::vector<RowMatrix<double>>{{{values_.data(), length}, length}});
  single_.emplace(team_, count, std::vector{narrow_.matrix()});
  count_ = count;
  length_ = length;
}

void Sketch::Forward(const Matrix& step, Vector& out) {
  out.resize(count_);
  double_->Run(
      1, Flatten(step),
      [&](Range range, double* values) { std::copy_n(values, range.size(), &out(range.begin)); }, nullptr);
}

void Sketch::Backward(const Vector& values, Matrix& out) {
  double_->Run(
      1, nullptr, [&](Range range, double* to) { std::copy_n(&values(range.begin), range.size(), to); },
      &flat_);
  std::copy_n(flat_.data(), length_, out.data());
}

void Sketch::Normal(const Matrix& step, const Vector* weights, bool single, Matrix& out) {
  if (single) {
    single_->Run(1, Flatten(step), Weigher(weights), &out);
  } else {
    double_->Run(1, Flatten(step), Weigher(weights), &out);
  }
  out.resize(step.rows(), step.cols());
}

Matrix Sketch::Gram(const Vector* weights) const {
  const Eigen::Map<const Matrix> rows(values_.data(), count_, length_);
  if (weights == nullptr) return InnerProducts(team_, rows, rows);
  return InnerProducts(team_, rows, Matrix(weights->asDiagonal() * rows));
}

const Matrix* Sketch::Flatten(const Matrix& step) {
  flat_ = Eigen::Map<const Matrix>(step.data(), 1, length_);
  return &flat_;
}

RowVisitor Weigher(const Vector* weights) {
  return [weights](Range range, double* values) {
    if (weights == nullptr) return;
    Eigen::Map<Vector>(values, range.size()).array() *= weights->segment(range.begin, range.size()).array();
  };
}

}  // namespace lowrank
