find_package(OpenSSL REQUIRED)
find_package(prometheus-cpp CONFIG REQUIRED)
find_package(spdlog CONFIG REQUIRED)
find_package(SQLite3 REQUIRED)

lowrank_library(jobs .)
lowrank_control_code(lowrank_jobs)
target_compile_options(lowrank_jobs PRIVATE ${LOWRANK_RACE_OPTIONS})
set_source_files_properties(config.cc PROPERTIES COMPILE_DEFINITIONS LOWRANK_VERSION="${PROJECT_VERSION}")
target_link_libraries(lowrank_jobs
  PUBLIC lowrank::cluster lowrank::formats lowrank::proto lowrank::solvers Threads::Threads
  PRIVATE absl::cleanup absl::cord absl::str_format OpenSSL::Crypto prometheus-cpp::core spdlog::spdlog
          SQLite::SQLite3)
