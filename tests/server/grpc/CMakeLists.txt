lowrank_test(grpc FOLDERS . ../jobs/support LINK lowrank::server)
