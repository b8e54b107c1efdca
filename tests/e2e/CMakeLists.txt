set(LOWRANK_PYTHON /usr/bin/python3 CACHE FILEPATH "A Python with pytest, NumPy and gRPC, for the end-to-end tests")

file(GLOB modules CONFIGURE_DEPENDS test_*.py)
foreach(module IN LISTS modules)
  cmake_path(GET module STEM name)
  add_test(NAME e2e.${name} COMMAND ${LOWRANK_PYTHON} -B -m pytest ${module} --program=$<TARGET_FILE:lowrank>
    WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
  set_tests_properties(e2e.${name} PROPERTIES LABELS e2e TIMEOUT 900)
endforeach()
