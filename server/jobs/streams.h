// The parts of the core's interface that outlast one call. None may outlive the core.
// Each may be used from any thread, but from one at a time.
#pragma once

#include <absl/status/status.h>
#include <absl/status/statusor.h>

#include <cstdint>
#include <functional>
#include <stop_token>
#include <string>
#include <string_view>

#include "lowrank/v1/dataset.pb.h"
#include "lowrank/v1/event.pb.h"

namespace lowrank::jobs {

// One connection's part in an upload. Its methods wait on the disk, but its destructor does not.
// After an error, destroy it. A resumable upload that is dropped keeps what it was sent.
class UploadStream {
 public:
  virtual ~UploadStream() = default;

  // Whether an earlier stream completed this upload, so that all there is to do is call Finish.
  [[nodiscard]] virtual bool already_finished() const = 0;

  // Says where the next part lies; at first, 0. Parts that the server already holds are passed over, and a
  // gap is OUT_OF_RANGE.
  virtual absl::Status Seek(std::int64_t offset) = 0;
  virtual absl::Status Write(std::string_view chunk) = 0;
  virtual absl::Status Write(const v1::Batch& batch) = 0;

  // Ends the stream with the upload unfinished, and says where to resume.
  virtual absl::StatusOr<v1::Upload> Pause() = 0;

  // After BeginDataset: parses, checks and stores. Slow. Request `stop` if the client leaves.
  virtual absl::StatusOr<v1::Dataset> FinishDataset(const std::stop_token& stop) = 0;

  // After BeginFile.
  virtual absl::StatusOr<v1::Upload> FinishFile() = 0;
};

// Tells a watcher to call Next again. It runs on a thread of the core with no lock held, must be quick, and
// may call Next itself. It may be spurious, and may come before the Watch has been handed over. ~Watch waits
// for a call on another thread to return, and none starts afterwards.
using Wake = std::function<void()>;

// A job's events, pulled at the reader's own pace. Nothing here waits on a solver or on a write to the disk.
class Watch {
 public:
  enum class Step : std::uint8_t {
    kEvent,  // `event` is set
    kIdle,   // nothing yet: Wake will be called
    kEnd,    // see status()
  };

  virtual ~Watch() = default;

  virtual Step Next(v1::Event& event) = 0;

  // After kEnd: OK if the job has finished, UNAVAILABLE if the server is stopping, NOT_FOUND if it was
  // deleted.
  [[nodiscard]] virtual absl::Status status() const = 0;
};

// An open result file, which stays readable if its job is deleted. The content under a name never changes.
class Download {
 public:
  virtual ~Download() = default;

  [[nodiscard]] virtual std::int64_t size() const = 0;
  [[nodiscard]] virtual std::string content_type() const = 0;

  // Up to `length` bytes, fewer only at the end. Waits on the disk.
  [[nodiscard]] virtual absl::StatusOr<std::string> Read(std::int64_t offset, std::int64_t length) const = 0;
};

}  // namespace lowrank::jobs
