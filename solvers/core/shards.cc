#include "solvers/core/shards.h"

#include <algorithm>
#include <array>
#include <bit>
#include <new>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "lowrank/collective.h"
#include "lowrank/error.h"
#include "solvers/core/text.h"

namespace lowrank {
namespace {

// The places in an opening message. A short sum travels in its last ones, and needs no second message.
enum Slot : std::uint8_t { kFailed, kStopped, kTimedOut, kMark, kMarkSquared, kFirstPassenger, kSlots = 8 };

// With so few, the squares of kMostShards marks add up exactly.
constexpr unsigned kMarkBits = 18;

constexpr std::size_t kLongestError = 1024;

// Marks an error that every process is throwing.
class Shared {};
class SharedError : public std::runtime_error, public Shared {
  using std::runtime_error::runtime_error;
};
class SharedInputError : public InputError, public Shared {
  using InputError::InputError;
};

std::uint64_t Mixed(std::uint64_t state, std::uint64_t word) {
  return (std::rotl(state, 29) ^ word) * 0x9e3779b97f4a7c15U + 1;
}

// The field, which only an InputError has, then a line feed and the message.
std::string Describe(const std::exception& error, int shard) {
  if (const auto* input = dynamic_cast<const InputError*>(&error))
    return input->field() + "\n" + error.what();
  const bool memory = dynamic_cast<const std::bad_alloc*>(&error) != nullptr;
  return Text("\nThe process of shard ", shard,
              memory ? " ran out of memory." : Text(" failed: ", error.what()));
}

}  // namespace

bool IsShared(const std::exception& error) { return dynamic_cast<const Shared*>(&error) != nullptr; }

Shards::Shards(Collective* collective)
    : collective_(collective != nullptr && collective->size() > 1 ? collective : nullptr) {}

Range Shards::Share(Index count) const {
  if (!many()) return {0, 0, count};
  const int part = collective_->index();
  return {part, count * part / collective_->size(), count * (part + 1) / collective_->size()};
}

void Shards::Total(std::span<double> numbers) {
  if (!many()) return;
  if (numbers.size() <= kSlots - kFirstPassenger) return Open(numbers.size(), numbers);
  Open(numbers.size());
  collective_->Sum(numbers);
}

void Shards::Total(std::span<float> numbers) {
  if (!many()) return;
  Open(numbers.size());
  collective_->Sum(numbers);
}

double Shards::Total(double number) {
  Total(std::span(&number, 1));
  return number;
}

void Shards::Largest(std::span<double> numbers) {
  if (!many()) return;
  Open(numbers.size());
  collective_->Max(numbers);
}

// The rows close up in place for the exchange, and then spread out again.
template <typename T>
void Shards::TotalRows(T* rows, Index count, Index used, Index width) {
  if (!many()) return;
  const Index last = used < width ? count - 1 : 0;
  for (Index i = 1; i <= last; ++i) std::copy(rows + i * width, rows + i * width + used, rows + i * used);
  Total(std::span(rows, count * used));
  for (Index i = last; i > 0; --i) {
    std::copy_backward(rows + i * used, rows + (i + 1) * used, rows + i * width + used);
    std::fill_n(rows + i * width + used, width - used, T{0});
  }
  std::fill_n(rows + used, width - used, T{0});
}

template void Shards::TotalRows(float*, Index, Index, Index);
template void Shards::TotalRows(double*, Index, Index, Index);

void Shards::Witness(std::span<const double> numbers) {
  if (!many()) return;
  // A plain sum runs at the speed of memory. The odd multiplier keeps changes of sign from cancelling.
  std::uint64_t sum = 0;
  std::uint64_t multiplier = 1;
  for (const double number : numbers) {
    sum += std::rotl(std::bit_cast<std::uint64_t>(number), 1) * multiplier;
    multiplier += 2;
  }
  fingerprint_ = Mixed(fingerprint_, sum);
}

void Shards::Witness(const MatrixView& matrix) {
  if (matrix.outerStride() == matrix.cols()) return Witness(std::span(matrix.data(), matrix.size()));
  for (Index i = 0; i < matrix.rows(); ++i) Witness(std::span(matrix.row(i).data(), matrix.cols()));
}

void Shards::InterruptOn(std::stop_token stop, std::optional<Team::Clock::time_point> deadline) {
  stop_ = std::move(stop);
  deadline_ = deadline;
}

void Shards::Together(const std::function<void()>& work) {
  if (!many()) return work();
  try {
    work();
  } catch (const std::exception& error) {
    if (IsShared(error)) throw;
    Open(0, {}, &error);
  }
  Open(0);
}

void Shards::Open(std::size_t length, std::span<double> passengers, const std::exception* failure) {
  fingerprint_ = Mixed(fingerprint_, length);
  const auto mark = static_cast<double>(fingerprint_ >> (64 - kMarkBits));
  std::array<double, kSlots> message{};
  message[kFailed] = failure != nullptr ? 1 : 0;
  message[kStopped] = stop_.stop_requested() ? 1 : 0;
  message[kTimedOut] = deadline_ && Team::Clock::now() >= *deadline_ ? 1 : 0;
  message[kMark] = mark;
  message[kMarkSquared] = mark * mark;
  std::ranges::copy(passengers, message.begin() + kFirstPassenger);
  collective_->Sum(message);

  if (message[kFailed] > 0) ThrowFirst(failure);
  // Both hold only if the marks have no variance, so they hold in every process or in none.
  const int size = collective_->size();
  if (message[kMark] != size * mark || message[kMarkSquared] != size * mark * mark) {
    throw SharedError(
        "The processes computed different numbers from the same data, so they cannot go on together. They "
        "need "
        "the same build, libraries, thread count and kind of processor. On mixed x86 machines, set "
        "LOWRANK_SIMD=avx2 and OPENBLAS_CORETYPE=Haswell for all.");
  }
  if (message[kStopped] > 0 || message[kTimedOut] > 0) throw Interrupted(message[kStopped] == 0);
  std::copy_n(message.begin() + kFirstPassenger, passengers.size(), passengers.begin());
}

// The first of the processes that failed spells out its error to the rest.
void Shards::ThrowFirst(const std::exception* own) {
  const int index = collective_->index();
  double first = own != nullptr ? -index : -kMostShards;
  collective_->Max({&first, 1});
  std::vector<float> letters(kLongestError);
  if (own != nullptr && first == -index) {
    std::ranges::copy(Describe(*own, index).substr(0, kLongestError - 1), letters.begin());
  }
  collective_->Sum(letters);
  std::string text;
  for (auto letter = letters.begin(); *letter != 0; ++letter) text += static_cast<char>(*letter);
  const std::size_t split = text.find('\n');
  if (split == 0) throw SharedError(text.substr(1));
  throw SharedInputError(text.substr(0, split), text.substr(split + 1));
}

}  // namespace lowrank
