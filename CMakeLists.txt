cmake_minimum_required(VERSION 3.25)
project(lowrank VERSION 0.1.0 DESCRIPTION "Low-rank matrix recovery as a service" LANGUAGES C CXX)

# As a subproject, only the solver core is built unless more is asked for.
include(CMakeDependentOption)
option(LOWRANK_BUILD_PROGRAM "Build the server and the lowrank program" ${PROJECT_IS_TOP_LEVEL})
cmake_dependent_option(LOWRANK_BUILD_CLIENT "Build lowrank::client, which needs gRPC" OFF
  "NOT LOWRANK_BUILD_PROGRAM" ON)
cmake_dependent_option(LOWRANK_BUILD_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL} LOWRANK_BUILD_PROGRAM OFF)
option(LOWRANK_INSTALL "Add lowrank to cmake --install" ${PROJECT_IS_TOP_LEVEL})
option(LOWRANK_WERROR "Treat the warnings of GCC 12, the tested compiler, as errors" OFF)
set(LOWRANK_SANITIZERS "" CACHE STRING "Value for -fsanitize, such as address,undefined")

include(cmake/Toolchain.cmake)
include(cmake/Targets.cmake)

add_subdirectory(solvers)
if(LOWRANK_BUILD_CLIENT)
  add_subdirectory(proto)
endif()
if(LOWRANK_BUILD_PROGRAM)
  add_subdirectory(server)
  add_subdirectory(client)
elseif(LOWRANK_BUILD_CLIENT)
  add_subdirectory(client/cpp)
endif()

if(LOWRANK_INSTALL)
  include(cmake/Install.cmake)
  if(LOWRANK_BUILD_PROGRAM)
    add_subdirectory(packaging)
  endif()
endif()

if(LOWRANK_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
  add_subdirectory(bench)
endif()
