# The libraries and headers behind find_package(lowrank). They make up the install component "libraries".

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME libraries)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/lowrank)
set(generated ${PROJECT_BINARY_DIR}/generated)

# lowrank_export(<component> <name>...): installs lowrank::<name> as part of a component of find_package.
function(lowrank_export component)
  foreach(name IN LISTS ARGN)
    set_target_properties(lowrank_${name} PROPERTIES EXPORT_NAME ${name})
    install(TARGETS lowrank_${name} EXPORT lowrank-${component} INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
  endforeach()
  install(EXPORT lowrank-${component} NAMESPACE lowrank:: DESTINATION ${package_folder} FILE ${component}.cmake)
endfunction()

lowrank_export(solvers solvers)
install(DIRECTORY solvers/include/lowrank TYPE INCLUDE)

if(LOWRANK_BUILD_CLIENT)
  lowrank_export(client client proto proto_grpc)
  install(DIRECTORY client/cpp/include/lowrank ${generated}/lowrank TYPE INCLUDE FILES_MATCHING PATTERN *.h)
  # Kept apart, as another package may own google/rpc.
  set(googleapis ${CMAKE_INSTALL_INCLUDEDIR}/lowrank/googleapis)
  install(DIRECTORY ${generated}/google DESTINATION ${googleapis} FILES_MATCHING PATTERN *.h)
  target_include_directories(lowrank_proto INTERFACE $<INSTALL_INTERFACE:${googleapis}>)
endif()

write_basic_package_version_file(lowrank-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES cmake/lowrank-config.cmake ${PROJECT_BINARY_DIR}/lowrank-config-version.cmake
  DESTINATION ${package_folder})
