find_package(benchmark CONFIG REQUIRED)
find_package(Eigen3 3.4 CONFIG REQUIRED)
find_package(hwy CONFIG REQUIRED)

lowrank_sources(sources .)
add_executable(kernels_benchmark EXCLUDE_FROM_ALL ${sources})
target_include_directories(kernels_benchmark PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(kernels_benchmark PRIVATE lowrank::solvers benchmark::benchmark_main Eigen3::Eigen hwy::hwy)
