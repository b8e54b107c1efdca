#include "server/jobs/datasets.h"

#include <absl/cleanup/cleanup.h>

#include "server/jobs/failure.h"
#include "server/jobs/log.h"
#include "server/jobs/paging.h"
#include "server/jobs/reading.h"

namespace lowrank::jobs {

v1::Dataset AdmitDataset(Environment& environment, StoredUpload& upload, const formats::DatasetInfo& info,
                         bool transient) {
  const DataDirectory& directory = environment.directory;
  const std::string name = NewName("datasets");
  std::filesystem::rename(directory.PathOf(upload.folder) / kStagedDataset, directory.PathOf(name));
  absl::Cleanup undo = [&] { directory.Remove(name); };
  directory.Sync(name);

  v1::Dataset dataset = Describe(info);
  dataset.set_name(name);
  dataset.set_filename(upload.record.filename());
  dataset.set_size_bytes(directory.SizeOf(name));
  *dataset.mutable_create_time() = Now();
  upload.record.set_finished(true);
  upload.record.set_dataset(name);
  upload.checkpoint.clear();
  environment.store.AddDataset(upload.caller, dataset, transient,
                               upload.record.name().empty() ? nullptr : &upload);
  std::move(undo).Cancel();
  Log(LogLevel::kInfo, "dataset_created",
      {{"dataset", name}, {"owner", upload.caller.owner}, {"bytes", dataset.size_bytes()}});
  return dataset;
}

std::filesystem::path PlainFile(Environment& environment, const Caller& caller, const std::string& name,
                                const std::string& field) {
  const StoredUpload upload = environment.store.GetUpload(caller, name, field);
  if (!upload.plain_file || !upload.record.finished()) {
    throw Failure(Unready("UPLOAD_NOT_A_FILE", name, name + " is not a finished upload from UploadFile."));
  }
  return environment.directory.PathOf(upload.folder) / kUploadedFile;
}

v1::Dataset CreateDataset(Environment& environment, const Caller& caller,
                          const v1::CreateDatasetRequest& request, const std::stop_token& stop) {
  environment.RequireServing();
  const std::filesystem::path file = PlainFile(environment, caller, request.upload(), "upload");
  environment.RequireSpace(0);
  StoredUpload staging;
  staging.caller = caller;
  staging.folder = NewName("uploads");
  staging.record.set_filename(environment.store.GetUpload(caller, request.upload()).record.filename());
  const absl::Cleanup tidy = [&] { environment.directory.Remove(staging.folder); };
  const std::filesystem::path folder = environment.directory.PathOf(staging.folder);
  std::filesystem::create_directory(folder);
  const formats::DatasetInfo info =
      formats::ImportFile(file, staging.record.filename(), ToReadOptions(request.read_options()),
                          folder / kStagedDataset, environment.FormatsContext(stop));
  return AdmitDataset(environment, staging, info, /*transient=*/false);
}

v1::ListDatasetsResponse ListDatasets(Environment& environment, const Caller& caller,
                                      const v1::ListDatasetsRequest& request) {
  v1::ListDatasetsResponse response;
  const auto list = [&](Page page) { return environment.store.ListDatasets(caller, page); };
  response.set_next_page_token(FillPage(request, "datasets", list, *response.mutable_datasets()));
  return response;
}

void DeleteDataset(Environment& environment, const Caller& caller, const std::string& name) {
  const v1::Dataset dataset = environment.store.GetDataset(caller, name);
  environment.store.DeleteDataset(name);
  // Filling and predicting need a table's entries, so those stay until the last of its jobs is deleted.
  if (dataset.model() != v1::MODEL_ENTRIES || !environment.store.KnowsFolder(name))
    environment.directory.Remove(name);
  Log(LogLevel::kInfo, "dataset_deleted", {{"dataset", name}, {"owner", caller.owner}});
}

}  // namespace lowrank::jobs
