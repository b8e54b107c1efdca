#include <unistd.h>

#include <array>
#include <charconv>
#include <iostream>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "client/cli/commands.h"
#include "client/cli/describe.h"
#include "client/cli/fields.h"
#include "client/cli/results.h"
#include "client/cli/terminal.h"
#include "client/cpp/files.h"
#include "client/cpp/status_macros.h"

namespace lowrank::cli {
namespace {

// The fewest digits that read back as the same number.
std::string Shortest(double value) {
  std::array<char, 32> digits{};
  return {digits.data(), std::to_chars(digits.begin(), digits.end(), value).ptr};
}

Table Tabulate(const v1::PredictResponse& response, bool as_csv) {
  const auto label = [&](const std::string& text) { return as_csv ? CsvText(text) : text; };
  const auto number = [&](double value) { return as_csv ? Shortest(value) : absl::StrFormat("%.6g", value); };
  Table table = {{"row", "col", "prediction", "stderr", "basis"}};
  const auto add = [&](const google::protobuf::RepeatedPtrField<v1::Prediction>& predictions) {
    for (const v1::Prediction& cell : predictions) {
      table.push_back({label(cell.row()), label(cell.col()), cell.has_value() ? number(cell.value()) : "",
                       cell.has_standard_error() ? number(cell.standard_error()) : "",
                       EnumWord(cell.basis())});
    }
  };
  add(response.predictions());
  for (const v1::Ranking& ranking : response.rankings()) add(ranking.predictions());
  return table;
}

absl::Status WriteTable(const v1::PredictResponse& response, const std::string& path) {
  if (client::IsStandardOutput(path) && isatty(STDOUT_FILENO) == 1) {
    std::cout << FormatTable(Tabulate(response, /*as_csv=*/false));
    return absl::OkStatus();
  }
  std::string text;
  for (const auto& row : Tabulate(response, /*as_csv=*/true)) text += absl::StrJoin(row, ",") + "\n";
  ASSIGN_OR_RETURN(client::OutputFile file, client::OutputFile::Create(path));
  RETURN_IF_ERROR(file.Write(text));
  return file.Commit();
}

}  // namespace

Outcome Predict(const Session& session) {
  const Arguments& arguments = session.arguments;
  const bool has_pairs = !arguments.pairs.empty();
  const bool has_file = !arguments.outputs.predictions.empty();
  if (!has_pairs && arguments.queries.cells().empty() && arguments.queries.top().empty()) {
    return absl::InvalidArgumentError(
        "Say what to predict, with --cell ROW COL, --top ROW or --predict PAIRS.csv.");
  }
  if (has_pairs && arguments.json && !has_file) {
    return absl::InvalidArgumentError("With --json, --predict needs --predictions OUT.csv.");
  }
  const std::string path = OutputPath(has_file ? arguments.outputs.predictions : "-");
  ASSIGN_OR_RETURN(const v1::PredictResponse response,
                   AskPredictions(session, arguments.job, arguments.read_options, path));
  if (arguments.json) std::cout << ToJson(response);
  if (!has_pairs && (has_file || !arguments.json)) RETURN_IF_ERROR(WriteTable(response, path));
  return kSuccess;
}

}  // namespace lowrank::cli
