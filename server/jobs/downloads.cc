#include "server/jobs/downloads.h"

#include <absl/cleanup/cleanup.h>
#include <absl/strings/str_split.h>
#include <fcntl.h>

#include <algorithm>
#include <array>
#include <vector>

#include "server/formats/export.h"
#include "server/jobs/failure.h"
#include "server/jobs/prediction.h"
#include "server/jobs/results.h"
#include "server/jobs/text.h"

namespace lowrank::jobs {
namespace {

namespace fs = std::filesystem;

constexpr std::array kFilledFiles = {kFilledFile, "filled.npy", "filled.npz", "filled.mtx", "filled.xlsx"};

class FileDownload final : public Download {
 public:
  explicit FileDownload(const fs::path& path)
      : file_(path, O_RDONLY), size_(file_.size()), content_type_(ContentType(path)) {}

  [[nodiscard]] std::int64_t size() const override { return size_; }
  [[nodiscard]] std::string content_type() const override { return content_type_; }

  [[nodiscard]] absl::StatusOr<std::string> Read(std::int64_t offset, std::int64_t length) const override {
    if (offset < 0 || offset > size_) {
      return Refusal(absl::StatusCode::kOutOfRange, "OFFSET_OUT_OF_RANGE",
                     "The offset is outside the file, which has " + std::to_string(size_) + " bytes.");
    }
    return Attempt([&] { return file_.Read(offset, std::clamp<std::int64_t>(length, 0, size_ - offset)); });
  }

 private:
  File file_;
  std::int64_t size_;
  std::string content_type_;
};

void WriteFilledTable(Environment& environment, const FittedModel& model, const fs::path& file,
                      const std::stop_token& stop) {
  environment.RequireSpace(0);
  const auto estimate = [&model](std::span<const formats::Cell> cells) {
    std::vector<double> values;
    values.reserve(cells.size());
    for (const auto [row, col] : cells) values.push_back(model.predictor.Estimate(row, col));
    return values;
  };
  // The draft has a folder of its own, as two requests may be at this at once.
  const std::string folder = NewName("uploads");
  const absl::Cleanup tidy = [&] { environment.directory.Remove(folder); };
  const fs::path draft = environment.directory.PathOf(folder) / file.filename();
  fs::create_directory(draft.parent_path());
  const EitherStop either(stop, environment.draining.get_token());
  formats::WriteFilled(model.dataset, estimate, formats::FillFormatFor(file.filename().string()), draft,
                       environment.FormatsContext(either.token()));
  if (!fs::exists(file)) fs::rename(draft, file);
}

}  // namespace

std::unique_ptr<Download> OpenResultFile(Environment& environment, Models& models, const Caller& caller,
                                         const std::string& name, const std::stop_token& stop) {
  const std::vector<std::string> parts = absl::StrSplit(name, absl::MaxSplits("/files/", 1));
  if (parts.size() != 2) {
    throw Failure(
        Invalid("name", "name must have the form \"jobs/ID/files/FILE\", not " + Quoted(name) + "."));
  }
  const v1::Job job = environment.store.GetJob(caller, parts[0]).record;
  RequireResult(job);
  const std::string& wanted = parts[1];
  fs::path file;
  if (std::ranges::count(kFilledFiles, wanted) > 0) {
    file = environment.directory.PathOf(job.name()) / wanted;
    if (!fs::exists(file)) WriteFilledTable(environment, *models.Load(job), file, stop);
  } else if (wanted == kFactorsFile || wanted == kOutliersFile) {
    file = environment.directory.PathOf(job.name()) / wanted;
  } else {
    file = PredictionsPath(environment, caller, job.name(), wanted);
  }
  if (file.empty() || !fs::exists(file)) throw Failure(NotFound(name));
  return std::make_unique<FileDownload>(file);
}

}  // namespace lowrank::jobs
