# lowrank::web holds the dashboard's files as they are, and the descriptors behind /openapi.json.

find_file(LOWRANK_DYGRAPHS dygraph.min.js REQUIRED PATHS /usr/share/javascript/dygraphs NO_CMAKE_FIND_ROOT_PATH)
file(GLOB dashboard CONFIGURE_DEPENDS *.html *.svg styles/*.css scripts/*.js)
file(GLOB protos CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/proto/lowrank/v1/*.proto)

set(descriptors ${CMAKE_CURRENT_BINARY_DIR}/api.binpb)
add_custom_command(OUTPUT ${descriptors}
  COMMAND protobuf::protoc -I${PROJECT_SOURCE_DIR}/proto --include_imports --include_source_info
          --descriptor_set_out=${descriptors} lowrank/v1/service.proto
  DEPENDS ${protos} VERBATIM)

set(files ${dashboard} ${LOWRANK_DYGRAPHS} ${descriptors})
set(source ${CMAKE_CURRENT_BINARY_DIR}/embedded.cc)
add_custom_command(OUTPUT ${source}
  COMMAND ${CMAKE_COMMAND} -DOUTPUT=${source} "-DFILES=${files}" -P ${CMAKE_CURRENT_SOURCE_DIR}/Embed.cmake
  DEPENDS ${files} Embed.cmake VERBATIM)

add_library(lowrank_web STATIC ${source})
add_library(lowrank::web ALIAS lowrank_web)
target_include_directories(lowrank_web PRIVATE ${PROJECT_SOURCE_DIR})
target_compile_options(lowrank_web PRIVATE -Wno-overlength-strings)
