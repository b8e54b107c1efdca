#include "client/cli/results.h"

#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <iostream>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "client/cli/describe.h"
#include "client/cli/terminal.h"
#include "client/cpp/files.h"
#include "client/cpp/status_macros.h"

namespace lowrank::cli {
namespace {

namespace fs = std::filesystem;

struct NamedPath {
  std::string flag;
  std::string path;
};

std::vector<NamedPath> Wanted(const OutputPaths& outputs) {
  std::vector<NamedPath> wanted = {{"--out", OutputPath(outputs.factors)},
                                   {"--fill", OutputPath(outputs.filled)},
                                   {"--outliers", OutputPath(outputs.outliers)},
                                   {"--predictions", OutputPath(outputs.predictions)}};
  std::erase_if(wanted, [](const NamedPath& output) { return output.path.empty(); });
  return wanted;
}

bool TakesStdout(const NamedPath& output) {
  return output.path != "/dev/null" && client::IsStandardOutput(output.path);
}

bool Exists(const std::string& path) {
  std::error_code ignored;
  return fs::exists(path, ignored);
}

bool SameFile(const std::string& a, const std::string& b) {
  std::error_code ignored;
  const auto resolved = [&](const std::string& path) {
    return fs::weakly_canonical(fs::absolute(path, ignored), ignored);
  };
  return a != "/dev/null" && (a == b || (!resolved(a).empty() && resolved(a) == resolved(b)));
}

std::string Extension(const std::string& path) {
  return absl::AsciiStrToLower(fs::path(path).extension().string());
}

bool IsOneOf(const std::string& text, std::initializer_list<const char*> choices) {
  return std::ranges::find(choices, text) != choices.end();
}

// Refuses a name that promises another format than the file will have.
absl::Status CheckExtension(const NamedPath& output) {
  const std::string extension = Extension(output.path);
  const bool is_npz = output.flag == "--out" || output.flag == "--outliers";
  const bool misleads = IsOneOf(extension, {".gz", ".h5", ".json", ".mat", ".ods", ".parquet", ".xls"}) ||
                        (output.flag != "--fill" && IsOneOf(extension, {".mtx", ".npy", ".xlsx"})) ||
                        (output.flag == "--predictions" && extension == ".npz") ||
                        (is_npz && IsOneOf(extension, {".csv", ".tsv", ".txt"}));
  if (!misleads) return absl::OkStatus();
  const char* formats = is_npz ? ".npz" : output.flag == "--fill" ? "CSV, .xlsx, .npy, .npz or .mtx" : "CSV";
  return absl::InvalidArgumentError(
      absl::StrCat(output.flag, " writes ", formats, ", not ", extension, ".",
                   output.flag == "--out" ? " For the table with its holes filled, use --fill." : ""));
}

absl::Status CheckOutput(const NamedPath& output, const std::vector<NamedPath>& others, bool json) {
  for (const NamedPath& other : others) {
    if (!SameFile(output.path, other.path)) continue;
    return absl::InvalidArgumentError(absl::StrCat(output.flag, " \"", output.path, "\" would overwrite ",
                                                   other.flag, ". Give it another name."));
  }
  if (json && TakesStdout(output)) {
    return absl::InvalidArgumentError(
        absl::StrCat("--json and ", output.flag, " cannot both have standard output."));
  }
  if (output.flag != "--fill" && output.flag != "--predictions" && TakesStdout(output) &&
      isatty(STDOUT_FILENO) == 1) {
    return absl::InvalidArgumentError(
        absl::StrCat(output.flag, " is binary, and standard output is a terminal."));
  }
  return client::CheckWritable(output.path);
}

std::string FilledName(const std::string& path) {
  const std::string extension = Extension(path);
  return "filled" + (IsOneOf(extension, {".mtx", ".npy", ".npz", ".xlsx"}) ? extension : ".csv");
}

// A table bound for a terminal is made printable, line by line.
absl::Status Save(const Session& session, const std::string& name, const std::string& argument) {
  const std::string path = OutputPath(argument);
  if (client::IsStandardOutput(path) && isatty(STDOUT_FILENO) == 1) {
    std::string text;
    RETURN_IF_ERROR(session.patient.Download(name, [&](std::string_view bytes) {
      text += bytes;
      return absl::OkStatus();
    }));
    std::cout << PrintableLines(text);
    return absl::OkStatus();
  }
  const bool is_winding_up = session.interrupts.cancel().stop_requested();
  RETURN_IF_ERROR((is_winding_up ? session.patient : session.client).DownloadTo(name, path));
  if (!client::IsStandardOutput(path)) session.Note("Wrote " + path);
  return absl::OkStatus();
}

// Ctrl-C often means that the command was a mistake, so it never replaces an earlier result.
absl::Status SaveInterrupted(const Session& session, const v1::Job& job) {
  const std::string path = OutputPath(session.arguments.outputs.factors);
  if (!job.has_result() || path.empty() || Exists(path)) return absl::OkStatus();
  session.Note("Saving the best factors so far, from which --start can carry on.");
  return Save(session, job.name() + "/files/factors.npz", path);
}

}  // namespace

std::string InputPath(const std::string& argument) { return argument == "-" ? "/dev/stdin" : argument; }

std::string OutputPath(const std::string& argument) { return argument == "-" ? "/dev/stdout" : argument; }

absl::Status CheckFiles(const Arguments& arguments) {
  // Merely opening a pipe could end its writer, so that is left until it is read.
  if (const std::string pairs = InputPath(arguments.pairs); !pairs.empty()) {
    std::error_code ignored;
    if (!fs::is_other(pairs, ignored)) RETURN_IF_ERROR(client::InputFile::Open(pairs).status());
  }
  std::vector<NamedPath> taken;
  if (!arguments.file.empty()) taken.push_back({"the input", arguments.file});
  if (!arguments.pairs.empty()) taken.push_back({"--predict", arguments.pairs});
  for (const NamedPath& output : Wanted(arguments.outputs)) {
    RETURN_IF_ERROR(CheckExtension(output));
    RETURN_IF_ERROR(CheckOutput(output, taken, arguments.json));
    taken.push_back(output);
  }
  return absl::OkStatus();
}

void ShowJob(const Session& session, const v1::Job& job) {
  const Arguments& arguments = session.arguments;
  const bool stdout_is_taken = std::ranges::any_of(Wanted(arguments.outputs), TakesStdout);
  if (arguments.json) {
    std::cout << ToJson(job) << std::flush;
  } else if (!stdout_is_taken || !arguments.quiet) {
    (stdout_is_taken ? std::cerr : std::cout) << DescribeJob(job, !session.embedded) << std::flush;
  }
  for (const v1::Warning& warning : job.result().warnings()) PrintWarning(warning.message());
}

absl::StatusOr<v1::PredictResponse> AskPredictions(const Session& session, const std::string& job,
                                                   const v1::ReadOptions& pairs_options,
                                                   const std::string& pairs_output) {
  const Arguments& arguments = session.arguments;
  v1::PredictRequest request = arguments.queries;
  request.set_name(job);
  for (v1::TopQuery& query : *request.mutable_top()) query.MergeFrom(arguments.top);
  if (!arguments.pairs.empty()) {
    ASSIGN_OR_RETURN(const v1::Upload upload, session.client.UploadFile(InputPath(arguments.pairs)));
    request.mutable_pairs()->set_upload(upload.name());
    *request.mutable_pairs()->mutable_read_options() = pairs_options;
  }
  absl::StatusOr<v1::PredictResponse> response = session.client.Predict(request);
  absl::Status status = response.status();
  if (status.ok()) {
    for (const v1::Warning& warning : response->warnings()) PrintWarning(warning.message());
    if (request.has_pairs()) status = Save(session, response->file().name(), pairs_output);
  }
  if (request.has_pairs())
    session.client.DeleteUpload(request.pairs().upload()).IgnoreError();  // or it expires
  RETURN_IF_ERROR(status);
  return response;
}

absl::Status SaveOutputs(const Session& session, const v1::Job& job, const OutputPaths& outputs) {
  absl::Status status;
  const auto save = [&](const std::string& file, const std::string& path) {
    if (!path.empty()) status.Update(Save(session, absl::StrCat(job.name(), "/files/", file), path));
  };
  save("factors.npz", outputs.factors);
  save(FilledName(outputs.filled), outputs.filled);
  save("outliers.npz", outputs.outliers);
  if (!outputs.predictions.empty()) {
    v1::ReadOptions pairs_options;  // of the flags for the measurements, only this one cannot be worked out
    pairs_options.set_encoding(session.arguments.read_options.encoding());
    status.Update(AskPredictions(session, job.name(), pairs_options, outputs.predictions).status());
  }
  return status;
}

Outcome Conclude(const Session& session, const v1::Job& job) {
  ShowJob(session, job);
  if (job.state() == v1::JOB_STATE_FAILED) {
    PrintError(job.error().message());
    return kFailure;
  }
  if (session.interrupts.cancel().stop_requested()) {
    RETURN_IF_ERROR(SaveInterrupted(session, job));
    return kInterrupted;
  }
  if (job.state() == v1::JOB_STATE_CANCELLED) {
    PrintError(absl::StrCat("The job was cancelled.",
                            job.has_result() ? " `lowrank download` saves its best result." : ""));
    return kFailure;
  }
  const OutputPaths& outputs = session.arguments.outputs;
  if (session.embedded && Wanted(outputs).empty() && !session.arguments.json) {
    session.Note(
        "Nothing was saved: add --out FILE.npz for the factors, or --fill FILE for the filled table.");
  }
  RETURN_IF_ERROR(SaveOutputs(session, job, outputs));
  return kSuccess;
}

}  // namespace lowrank::cli
