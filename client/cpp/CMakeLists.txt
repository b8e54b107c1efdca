lowrank_library(client .)
target_link_libraries(lowrank_client PUBLIC lowrank::proto PRIVATE lowrank::proto_grpc)
