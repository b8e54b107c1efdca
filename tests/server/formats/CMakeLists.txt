lowrank_test(formats FOLDERS . LINK lowrank::formats lowrank_fuzz_targets)
