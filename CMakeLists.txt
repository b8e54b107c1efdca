cmake_minimum_required(VERSION 3.25)
project(lowrank VERSION 0.1.0 DESCRIPTION "Low-rank matrix recovery as a service" LANGUAGES C CXX)

option(LOWRANK_BUILD_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(LOWRANK_WERROR "Treat compiler warnings as errors" OFF)
set(LOWRANK_SANITIZERS "" CACHE STRING "Value for -fsanitize, such as address,undefined")

include(cmake/Toolchain.cmake)
include(cmake/Targets.cmake)

add_subdirectory(proto)
add_subdirectory(solvers)
add_subdirectory(server)
add_subdirectory(client)

if(LOWRANK_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
  add_subdirectory(bench)
endif()
