find_package(Eigen3 3.4 CONFIG REQUIRED)
find_package(hwy CONFIG REQUIRED)
pkg_check_modules(openblas REQUIRED IMPORTED_TARGET GLOBAL openblas)
pkg_check_modules(lapacke REQUIRED IMPORTED_TARGET GLOBAL lapacke)

lowrank_library(solvers . core kernels linalg methods methods/* operators tables)
target_link_libraries(lowrank_solvers
  PRIVATE Eigen3::Eigen hwy::hwy PkgConfig::openblas PkgConfig::lapacke Threads::Threads)
