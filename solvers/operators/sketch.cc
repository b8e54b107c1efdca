#include "solvers/operators/sketch.h"

#include <algorithm>
#include <vector>

#include "solvers/linalg/dense.h"

namespace lowrank {

void Sketch::Resize(Index count, Index length, bool exact) {
  if (count == count_ && length == length_ && exact == exact_.has_value()) return;
  narrow_.Resize(count, length);
  rough_.emplace(team_, count, std::vector{narrow_.matrix()});
  exact_.reset();
  if (exact) {
    exact_.emplace(team_, count,
                   std::vector<RowMatrix<double>>{{{values_.Resize(count * length), length}, length}});
  }
  count_ = count;
  length_ = length;
}

void Sketch::Set(Index k, const double* row) {
  narrow_.Set(k, row, SumOfSquares(row, length_));
  if (exact_) std::copy_n(row, length_, values_.data() + k * length_);
}

void Sketch::Forward(const Matrix& step, bool rough, Vector& out) {
  out.resize(count_);
  Run(rough, &step, WriteTo(out), nullptr);
}

void Sketch::Backward(const Vector& values, bool rough, Matrix& out) {
  Run(rough, nullptr, ReadFrom(values), &out);
}

void Sketch::Normal(const Matrix& step, const Vector* weights, bool rough, Matrix& out) {
  out.resize(step.rows(), step.cols());
  Run(rough, &step, WeighBy(weights), &out);
}

Matrix Sketch::Gram(const Vector* weights) const {
  const Eigen::Map<const Matrix> rows(values_.data(), count_, length_);
  if (weights == nullptr) return InnerProducts(team_, rows, rows);
  return InnerProducts(team_, rows, Matrix(weights->asDiagonal() * rows));
}

void Sketch::Run(bool rough, const Matrix* step, const RowVisitor& visit, Matrix* out) {
  if (step != nullptr) flat_ = Eigen::Map<const Matrix>(step->data(), 1, length_);
  const Matrix* const in = step != nullptr ? &flat_ : nullptr;
  Matrix* const sums = out != nullptr ? &flat_ : nullptr;
  rough ? rough_->Run(1, in, visit, sums) : exact_->Run(1, in, visit, sums);
  if (out != nullptr) std::copy_n(flat_.data(), length_, out->data());
}

RowVisitor ReadFrom(const Vector& values) {
  return
      [&values](Range range, double* numbers) { std::copy_n(&values(range.begin), range.size(), numbers); };
}

RowVisitor WriteTo(Vector& values) {
  return [&values](Range range, const double* numbers) {
    std::copy_n(numbers, range.size(), &values(range.begin));
  };
}

RowVisitor WeighBy(const Vector* weights) {
  return [weights](Range range, double* numbers) {
    if (weights == nullptr) return;
    Eigen::Map<Vector>(numbers, range.size()).array() *= weights->segment(range.begin, range.size()).array();
  };
}

}  // namespace lowrank
