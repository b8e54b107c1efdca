lowrank_test(client FOLDERS . LINK lowrank::cli)
add_dependencies(client_test lowrank)
