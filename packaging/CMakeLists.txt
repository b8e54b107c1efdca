# The install component "program", which is also what the .deb holds.

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME program)

install(TARGETS lowrank)
if(TARGET lowrank-mpi)
  install(TARGETS lowrank-mpi)
endif()
install(FILES lowrank.service DESTINATION lib/systemd/system)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/proto/lowrank DESTINATION ${CMAKE_INSTALL_DATADIR}/lowrank/proto)
install(FILES ${PROJECT_SOURCE_DIR}/README.md TYPE DOC)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs TYPE DOC)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/examples/cities DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples
  PATTERN __pycache__ EXCLUDE)

# The notices of the Debian packages whose code is inside the program.
file(STRINGS compiled-in.txt compiled_in)
foreach(package IN LISTS compiled_in)
  install(FILES /usr/share/doc/${package}/copyright DESTINATION ${CMAKE_INSTALL_DOCDIR}/third-party
    RENAME ${package}.txt OPTIONAL)
endforeach()

# These are written as they are installed, so that building the program needs no Python.
set(manual ${CMAKE_CURRENT_BINARY_DIR}/manual)
install(CODE "
  find_program(python python3 HINTS /usr/bin REQUIRED)
  execute_process(COMMAND_ERROR_IS_FATAL ANY
    COMMAND \${python} -B \"${CMAKE_CURRENT_SOURCE_DIR}/manual/write.py\" \"$<TARGET_FILE:lowrank>\" \"${manual}\")
  set(zsh_folder site-functions)
  if(CMAKE_INSTALL_PREFIX STREQUAL /usr AND EXISTS /etc/debian_version)
    set(zsh_folder vendor-completions)
  endif()")
install(FILES ${manual}/lowrank.1.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES ${manual}/lowrank.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME lowrank)
install(FILES ${manual}/_lowrank DESTINATION ${CMAKE_INSTALL_DATADIR}/zsh/\${zsh_folder})

if(PROJECT_IS_TOP_LEVEL)
  include(debian/Package.cmake)
endif()
