lowrank_test(http FOLDERS . LINK lowrank::http)
