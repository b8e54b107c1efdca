# Builds lowrank as part of this project: cmake -S . -B build -DLOWRANK_REPOSITORY=URL
cmake_minimum_required(VERSION 3.25)
project(cities LANGUAGES CXX)

set(LOWRANK_REPOSITORY "" CACHE STRING "The git URL of lowrank")
set(LOWRANK_REVISION main CACHE STRING "Its branch, tag or commit")

include(FetchContent)
FetchContent_Declare(lowrank GIT_REPOSITORY ${LOWRANK_REPOSITORY} GIT_TAG ${LOWRANK_REVISION})
FetchContent_MakeAvailable(lowrank)

add_executable(fill_here ../fill_here.cc)
target_link_libraries(fill_here PRIVATE lowrank::solvers)

if(LOWRANK_BUILD_CLIENT) # off unless asked for, as it needs gRPC
  add_executable(fill_on_server ../fill_on_server.cc)
  target_link_libraries(fill_on_server PRIVATE lowrank::client)
endif()
