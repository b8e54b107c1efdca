lowrank_test(jobs FOLDERS . support LINK lowrank::jobs)
target_compile_options(jobs_test PRIVATE ${LOWRANK_RACE_OPTIONS})
