# Uses an installed lowrank: cmake -S . -B build -DCMAKE_PREFIX_PATH=PREFIX
cmake_minimum_required(VERSION 3.25)
project(cities LANGUAGES CXX)

find_package(lowrank 0.1 REQUIRED COMPONENTS solvers client)

add_executable(fill_here ../fill_here.cc)
target_link_libraries(fill_here PRIVATE lowrank::solvers)

add_executable(fill_on_server ../fill_on_server.cc)
target_link_libraries(fill_on_server PRIVATE lowrank::client)
