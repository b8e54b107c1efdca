#pragma once

#include <filesystem>
#include <stop_token>
#include <string>

#include "lowrank/v1/predict.pb.h"
#include "server/jobs/environment.h"
#include "server/jobs/models.h"

namespace lowrank::jobs {

v1::PredictResponse AnswerQueries(Environment& environment, Models& models, const Caller& caller,
                                  const v1::PredictRequest& request, const std::stop_token& stop);

// Where a file of predictions would be, given the last part of its name; empty for any other name.
// It lies beside the upload that it answers, and goes with it.
std::filesystem::path PredictionsPath(Environment& environment, const Caller& caller, const std::string& job,
                                      const std::string& file);

}  // namespace lowrank::jobs
