#include "server/cluster/mpi/world.h"

#include <mpi.h>
#include <sched.h>

#include <algorithm>
#include <type_traits>

namespace lowrank::cluster {
namespace {

// Longer arrays go in pieces: counts are ints, MPI's own buffers stay small, and each piece is a sign of
// life.
constexpr std::size_t kPiece = 1 << 22;

template <typename T, typename Call>
void InPieces(Pulse& pulse, std::span<T> items, const Call& call) {
  for (std::size_t first = 0; first < items.size(); first += kPiece) {
    ++pulse;
    call(items.data() + first, static_cast<int>(std::min(kPiece, items.size() - first)));
    ++pulse;
  }
}

template <typename T>
MPI_Datatype TypeOf() {
  if constexpr (std::is_same_v<T, double>) return MPI_DOUBLE;
  return std::is_same_v<T, float> ? MPI_FLOAT : MPI_INT64_T;
}

}  // namespace

World::World(Pulse& pulse) : pulse_(pulse) {
  ++pulse_;
  int provided = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_size(MPI_COMM_WORLD, &size_);
  MPI_Comm_rank(MPI_COMM_WORLD, &index_);
  ++pulse_;
}

void World::Sum(std::span<double> numbers) { Reduce(numbers, /*sum=*/true); }
void World::Sum(std::span<float> numbers) { Reduce(numbers, /*sum=*/true); }
void World::Max(std::span<double> numbers) { Reduce(numbers, /*sum=*/false); }

template <typename T>
void World::Reduce(std::span<T> numbers, bool sum) {
  const double began = MPI_Wtime();
  InPieces(pulse_, numbers, [&](T* piece, int count) {
    MPI_Allreduce(MPI_IN_PLACE, piece, count, TypeOf<T>(), sum ? MPI_SUM : MPI_MAX, MPI_COMM_WORLD);
    ++traffic_.reductions;
  });
  traffic_.reduced_bytes += static_cast<std::int64_t>(numbers.size_bytes());
  traffic_.reducing_seconds += MPI_Wtime() - began;
}

std::string World::Broadcast(std::string text) {
  ++pulse_;
  int length = static_cast<int>(text.size());
  MPI_Bcast(&length, 1, MPI_INT, 0, MPI_COMM_WORLD);
  text.resize(length);
  MPI_Bcast(text.data(), length, MPI_CHAR, 0, MPI_COMM_WORLD);
  ++pulse_;
  return text;
}

int World::ProcessorsEach() {
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) != 0) CPU_ZERO(&allowed);
  std::vector<int> users(CPU_SETSIZE);
  for (int cpu = 0; cpu < CPU_SETSIZE; ++cpu) users[cpu] = CPU_ISSET(cpu, &allowed) ? 1 : 0;
  ++pulse_;
  MPI_Comm node = MPI_COMM_NULL;
  MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node);
  MPI_Allreduce(MPI_IN_PLACE, users.data(), CPU_SETSIZE, MPI_INT, MPI_SUM, node);
  MPI_Comm_free(&node);
  double share = 1e-6;  // against rounding down
  for (int cpu = 0; cpu < CPU_SETSIZE; ++cpu) share += CPU_ISSET(cpu, &allowed) ? 1.0 / users[cpu] : 0;
  int processors = std::max(static_cast<int>(share), 1);
  MPI_Allreduce(MPI_IN_PLACE, &processors, 1, MPI_INT, MPI_MIN, MPI_COMM_WORLD);
  ++pulse_;
  return processors;
}

void World::Gather(Outliers& outliers) {
  Gather(outliers.index);
  Gather(outliers.excess);
}

template <typename T>
void World::Gather(std::vector<T>& items) {
  const auto send = [](const auto* piece, int count) {
    MPI_Send(piece, count, TypeOf<std::decay_t<decltype(*piece)>>(), 0, 0, MPI_COMM_WORLD);
  };
  std::int64_t length = std::ssize(items);
  if (index_ != 0) {
    InPieces(pulse_, std::span(&length, 1), send);
    return InPieces(pulse_, std::span(items), send);
  }
  for (int source = 1; source < size_; ++source) {
    const auto receive = [source](auto* piece, int count) {
      MPI_Recv(piece, count, TypeOf<std::decay_t<decltype(*piece)>>(), source, 0, MPI_COMM_WORLD,
               MPI_STATUS_IGNORE);
    };
    InPieces(pulse_, std::span(&length, 1), receive);
    items.resize(items.size() + length);
    InPieces(pulse_, std::span(items).last(length), receive);
  }
}

void World::Finish() {
  ++pulse_;
  MPI_Barrier(MPI_COMM_WORLD);  // a rank that left before rank 0 was done would be taken for dead
  MPI_Finalize();
}

}  // namespace lowrank::cluster
