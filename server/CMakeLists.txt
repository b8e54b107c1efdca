# lowrank_control_code(<target>): for code that is never hot, where -O2 would only lengthen the build.
function(lowrank_control_code target)
  target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:-O1>)
endfunction()

add_subdirectory(formats)
add_subdirectory(cluster)
add_subdirectory(jobs)
add_subdirectory(web)
add_subdirectory(http)

find_package(CLI11 CONFIG REQUIRED)
find_package(OpenSSL REQUIRED)
find_path(LOWRANK_GRPC_PROTOS grpc/health/v1/health.proto REQUIRED PATHS /usr/share/grpc-proto)

lowrank_library(server . grpc)
lowrank_control_code(lowrank_server)
lowrank_generate(lowrank_server cpp ${LOWRANK_GRPC_PROTOS} grpc/health/v1/health.proto)
set_source_files_properties(serve.cc PROPERTIES
  COMPILE_DEFINITIONS LOWRANK_VERSION="${PROJECT_VERSION}"
  COMPILE_OPTIONS -O0)
target_link_libraries(lowrank_server
  PUBLIC lowrank::jobs lowrank::proto_grpc
  PRIVATE lowrank::http CLI11::CLI11 gRPC::grpc++_reflection OpenSSL::SSL)
