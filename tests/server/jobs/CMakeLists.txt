lowrank_test(jobs FOLDERS . support LINK lowrank::jobs)
