# lowrank::proto holds the messages and needs no gRPC; lowrank::proto_grpc adds the stubs.

find_package(Protobuf MODULE REQUIRED GLOBAL)
find_package(absl CONFIG REQUIRED GLOBAL)
find_package(gRPC CONFIG REQUIRED GLOBAL)
find_program(LOWRANK_GRPC_PLUGIN grpc_cpp_plugin REQUIRED)
find_path(LOWRANK_GOOGLEAPIS google/rpc/error_details.proto REQUIRED
  PATHS /usr/share/gocode/src/github.com/gogo/googleapis)

# lowrank_generate(<target> <cpp|grpc> <root> <file>...): compiles .proto files, named from <root>, into <target>.
function(lowrank_generate target kind root)
  set(out ${PROJECT_BINARY_DIR}/generated)
  file(MAKE_DIRECTORY ${out})
  set(suffix pb)
  set(flags --cpp_out=${out})
  if(kind STREQUAL "grpc")
    set(suffix grpc.pb)
    set(flags --grpc_out=${out} --plugin=protoc-gen-grpc=${LOWRANK_GRPC_PLUGIN})
  endif()
  foreach(file IN LISTS ARGN)
    string(REGEX REPLACE "proto$" ${suffix} stem ${out}/${file})
    add_custom_command(OUTPUT ${stem}.cc ${stem}.h
      COMMAND protobuf::protoc -I${root} ${flags} ${root}/${file}
      DEPENDS ${root}/${file} VERBATIM)
    target_sources(${target} PRIVATE ${stem}.cc ${stem}.h)
    # Generated code gains little from optimisation, and its warnings are not ours to mend.
    set_source_files_properties(${stem}.cc PROPERTIES COMPILE_OPTIONS "-O1;-w")
  endforeach()
  target_include_directories(${target} SYSTEM PUBLIC $<BUILD_INTERFACE:${out}>)
endfunction()

file(GLOB api CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} lowrank/v1/*.proto)

add_library(lowrank_proto STATIC)
add_library(lowrank::proto ALIAS lowrank_proto)
lowrank_generate(lowrank_proto cpp ${CMAKE_CURRENT_SOURCE_DIR} ${api})
lowrank_generate(lowrank_proto cpp ${LOWRANK_GOOGLEAPIS} google/rpc/status.proto google/rpc/error_details.proto)
target_link_libraries(lowrank_proto PUBLIC protobuf::libprotobuf absl::status absl::statusor absl::strings)

add_library(lowrank_proto_grpc STATIC)
add_library(lowrank::proto_grpc ALIAS lowrank_proto_grpc)
lowrank_generate(lowrank_proto_grpc grpc ${CMAKE_CURRENT_SOURCE_DIR} lowrank/v1/service.proto)
target_link_libraries(lowrank_proto_grpc PUBLIC lowrank::proto gRPC::grpc++)

# Protobuf lays out map fields differently under ThreadSanitizer, so the messages must match their users.
target_compile_options(lowrank_proto PRIVATE ${LOWRANK_RACE_OPTIONS})
