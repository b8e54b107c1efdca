find_package(benchmark CONFIG REQUIRED)

add_executable(formats_benchmark EXCLUDE_FROM_ALL import_benchmark.cc ${PROJECT_SOURCE_DIR}/tests/fuzz/scratch.cc)
target_link_libraries(formats_benchmark PRIVATE lowrank::formats benchmark::benchmark_main)
