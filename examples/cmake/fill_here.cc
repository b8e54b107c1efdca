// fill_here < distances.csv: recovers the distances between cities in this process, and prints them all.

#include <cstdint>
#include <iostream>
#include <limits>
#include <map>
#include <string>
#include <vector>

#include "lowrank/solve.h"

int main() try {
  std::map<std::string, std::int32_t> cities;
  const auto index = [&cities](const std::string& name) {
    return cities.try_emplace(name, static_cast<std::int32_t>(cities.size())).first->second;
  };
  std::vector<std::int32_t> row;
  std::vector<std::int32_t> col;
  std::vector<double> value;
  std::string heading;
  std::getline(std::cin, heading);
  for (std::string from, to, distance; std::getline(std::cin, from, ',') && std::getline(std::cin, to, ',') &&
                                       std::getline(std::cin, distance);) {
    row.push_back(index(from));
    col.push_back(index(to));
    value.push_back(std::stod(distance));
  }

  const std::int64_t size = std::ssize(cities);
  const lowrank::Factors factors = lowrank::Solve(lowrank::Entries{size, size, row, col, value}, {}).factors;

  std::cout.precision(std::numeric_limits<double>::max_digits10);
  std::cout << heading << '\n';
  const int rank = factors.rank();
  for (const auto& [from, i] : cities) {
    for (const auto& [to, j] : cities) {
      double estimate = 0;
      for (int k = 0; k < rank; ++k)
        estimate += factors.u[i * rank + k] * factors.s[k] * factors.v[j * rank + k];
      std::cout << from << ',' << to << ',' << estimate << '\n';
    }
  }
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
