find_package(Eigen3 3.4 CONFIG REQUIRED)
find_package(hwy CONFIG REQUIRED)
lowrank_test(operators FOLDERS . LINK lowrank::solvers Eigen3::Eigen hwy::hwy)
