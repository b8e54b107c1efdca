// Every solver, in the order in which it is listed.
#include "solvers/core/method.h"
#include "solvers/methods/auto/auto.h"
#include "solvers/methods/named.h"

namespace lowrank {

const std::vector<MethodEntry>& MethodTable() {
  static const std::vector<MethodEntry> kTable = {
      AutoEntry(),        RisroEntry(),      MatrixIrlsEntry(), SvrgEntry(),     PolyakEntry(),
      SubgradientEntry(), ProxLinearEntry(), GdEntry(),         ScaledGdEntry(), AltminEntry(),
      SvpEntry(),         NuclearEntry(),    TwfEntry(),
  };
  return kTable;
}

}  // namespace lowrank
