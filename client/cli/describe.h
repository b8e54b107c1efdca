// The API's messages as text for people, or as JSON.
#pragma once

#include <span>
#include <string>

#include "lowrank/v1/catalog.pb.h"
#include "lowrank/v1/dataset.pb.h"
#include "lowrank/v1/job.pb.h"

namespace lowrank::cli {

// Each of these is whole, printable lines.
std::string ToJson(const google::protobuf::Message& message);
std::string DescribeJob(const v1::Job& job, bool with_name);
std::string DescribeJobs(std::span<const v1::Job> jobs);
std::string DescribeComparison(std::span<const v1::Job> jobs);
std::string DescribeDatasets(std::span<const v1::Dataset> datasets);
std::string DescribeSolver(const v1::SolverInfo& solver);
std::string DescribeSolvers(const v1::ListSolversResponse& catalog);

}  // namespace lowrank::cli
