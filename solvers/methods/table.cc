// Every solver, in the order in which it is listed.
#include "solvers/core/method.h"
#include "solvers/methods/auto/auto.h"

namespace lowrank {

const std::vector<MethodEntry>& MethodTable() {
  static const std::vector<MethodEntry> kTable = {
      AutoEntry(),
  };
  return kTable;
}

}  // namespace lowrank
