// What survives: crashes, drains, a full disk, old data directories, and the passing of time.
#include <sys/resource.h>

#include <atomic>
#include <csignal>
#include <thread>

#include "server/jobs/schema.h"
#include "tests/server/jobs/core_fixture.h"

namespace lowrank::jobs {
namespace {

namespace fs = std::filesystem;

using testing::HasSubstr;
using testing::StartsWith;

class StorageTest : public CoreTest {
 public:
  StorageTest() { options.durable = true; }

  // Returns once the job's events up to this number are stored.
  void AwaitEvent(const std::string& job, std::int64_t number) {
    const auto watch = Follow(job);
    while (watch->Next().value().number() < number) {
    }
  }

  // The solve is at rest when this returns, with its last iteration in a checkpoint.
  int RunToCheckpoint(const std::string& job, std::uint64_t seed) {
    const auto count = [this] {
      const std::string metrics = core().Metrics();
      return std::stoi(metrics.substr(metrics.rfind("lowrank_checkpoints_total ") + 26));
    };
    const int before = count();
    solver->AwaitStart(seed);
    int iteration = solver->resumed(seed) ? solver->resumed(seed)->iteration : 0;
    EXPECT_TRUE(Eventually([&] {
      solver->RunTo(seed, ++iteration);
      return count() > before;
    }));
    const auto watch = Follow(job);
    while (watch->Next().value().progress().iteration() < iteration) {
    }
    return iteration;
  }
};

// While it lives no file can grow past this size, which the server treats as a full disk.
class FileSizeLimit {
 public:
  explicit FileSizeLimit(rlim_t bytes) {
    std::signal(SIGXFSZ, SIG_IGN);
    getrlimit(RLIMIT_FSIZE, &before_);
    const rlimit limit{bytes, before_.rlim_max};
    setrlimit(RLIMIT_FSIZE, &limit);
  }
  ~FileSizeLimit() { setrlimit(RLIMIT_FSIZE, &before_); }

 private:
  rlimit before_{};
};

TEST_F(StorageTest, WhatWasAcknowledgedSurvivesACrash) {
  const v1::Job done = Finished(Submit());
  const std::string factors = Fetch(done.name() + "/files/factors.npz");
  const std::string running = Submit(1);
  const std::string queued = Submit(2);
  solver->RunTo(1, 2);
  AwaitEvent(running, 4);
  Crash();

  EXPECT_EQ(Get(done.name()).SerializeAsString(), done.SerializeAsString());
  EXPECT_EQ(Fetch(done.name() + "/files/factors.npz"), factors);
  solver->Release(1);
  solver->Release(2);
  EXPECT_EQ(Outline(Follow(running)->Rest()),
            "1 QUEUED, 2 RUNNING, 3 #1, 4 #2, 5 QUEUED, 6 RUNNING, 7 SUCCEEDED");
  EXPECT_EQ(Get(running).restarts(), 1);
  EXPECT_EQ(Outline(Follow(queued)->Rest()), "1 QUEUED, 2 RUNNING, 3 SUCCEEDED");
}

TEST_F(StorageTest, ARunningJobResumesFromItsCheckpoint) {
  options.checkpoint_seconds = 0;
  const std::string job = Submit(1);
  const int iteration = RunToCheckpoint(job, 1);
  Crash();
  core();
  solver->AwaitStart(1);
  const Checkpoint resumed = solver->resumed(1).value();
  EXPECT_EQ(resumed.iteration, iteration);
  EXPECT_EQ(resumed.factors.u, std::vector<double>(3, iteration));
  EXPECT_EQ(resumed.seconds, 1.5);
  EXPECT_EQ(resumed.passes, 2.5);
  EXPECT_EQ(resumed.state, (Figures{{"damping", 0.25}}));
  solver->Release(1);
  Finished(job);
  EXPECT_FALSE(fs::exists(options.data_dir / job / "checkpoint.npz"));
}

TEST_F(StorageTest, ADamagedCheckpointMeansAFreshStart) {
  options.checkpoint_seconds = 0;
  const std::string job = Submit(1);
  RunToCheckpoint(job, 1);
  Crash();
  fs::resize_file(options.data_dir / job / "checkpoint.npz", 100);
  solver->Release(1);
  EXPECT_EQ(Finished(job).state(), v1::JOB_STATE_SUCCEEDED);
  EXPECT_FALSE(solver->resumed(1));
}

TEST_F(StorageTest, AJobThatKeepsCrashingTheServerIsFailedAndItsNeighbourIsNot) {
  options.workers = 2;
  options.max_crashes = 3;
  const std::string guilty = Submit(1);
  const std::string innocent = Submit(2);
  for (int crash = 0; crash < options.max_crashes; ++crash) {
    core();
    solver->AwaitStart(1);
    if (crash < 2) solver->AwaitStart(2);  // after that, each runs alone
    Crash();
  }
  EXPECT_EQ(Get(guilty).error().reason(), "REPEATED_CRASHES");
  solver->Release(2);
  EXPECT_EQ(Finished(innocent).state(), v1::JOB_STATE_SUCCEEDED);
}

TEST_F(StorageTest, AJobThatGetsOnBetweenCrashesIsSpared) {
  options.max_crashes = 2;
  options.checkpoint_seconds = 0;
  const std::string job = Submit(1);
  for (int crash = 0; crash < 4; ++crash) {
    RunToCheckpoint(job, 1);
    Crash();
  }
  solver->Release(1);
  EXPECT_EQ(Finished(job).state(), v1::JOB_STATE_SUCCEEDED);
}

TEST_F(StorageTest, EvenAJobThatGetsOnIsNotRetriedForEver) {
  options.max_crashes = 2;
  options.durable = false;
  const std::string job = Submit(1);
  solver->AwaitStart(1);
  while (Get(job).restarts() < 40) {
    Restart();
    solver = std::make_unique<test::FakeSolver>();
    core();
    solver->AwaitStart(1);
  }
  Crash();
  EXPECT_EQ(Get(job).error().reason(), "REPEATED_CRASHES");
}

TEST_F(StorageTest, AnAcknowledgedCancelSurvivesACrash) {
  std::atomic<bool> may_return = false;
  options.solve = [&](const auto&...) -> Solution {
    may_return.wait(false);
    throw std::runtime_error("This run's directory is left behind.");
  };
  const std::string job = Submit();
  AwaitEvent(job, 2);
  EXPECT_EQ(Cancel(job).state(), v1::JOB_STATE_RUNNING);
  fs::copy(options.data_dir, directory / "copy", fs::copy_options::recursive);
  may_return = true;
  may_return.notify_all();
  Restart();
  options.data_dir = directory / "copy";
  EXPECT_EQ(Get(job).state(), v1::JOB_STATE_CANCELLED);
}

TEST_F(StorageTest, ADrainCheckpointsWhatCannotFinishAndEndsWatches) {
  options.max_crashes = 1;
  const std::string running = Submit(1);
  const std::string queued = Submit(2);
  {
    const auto watch = Follow(queued);
    solver->RunTo(1, 1);
    solver->RunFreely(1);
    core().Drain();
    EXPECT_EQ(Outline(watch->Rest()), "1 QUEUED");
    EXPECT_THAT(Told(watch->status()), StartsWith("UNAVAILABLE SHUTTING_DOWN"));
  }
  EXPECT_THAT(Told(core().CreateJob(caller, Request())), StartsWith("UNAVAILABLE"));
  EXPECT_THAT(Told(core().Readiness()), StartsWith("UNAVAILABLE"));
  const v1::Job suspended = Get(running);
  EXPECT_EQ(suspended.state(), v1::JOB_STATE_QUEUED);

  Crash();
  solver->Release(1);
  solver->Release(2);
  EXPECT_EQ(Finished(running).state(), v1::JOB_STATE_SUCCEEDED);
  EXPECT_EQ(solver->resumed(1).value().iteration, suspended.progress().iteration());
}

TEST_F(StorageTest, ADrainLetsAJobFinishInTime) {
  options.drain_seconds = 120;
  const std::string job = Submit(1);
  solver->AwaitStart(1);
  std::jthread drain([this] { core().Drain(); });
  ASSERT_TRUE(Eventually([this] { return !core().Readiness().ok(); }));
  solver->Release(1);
  drain.join();
  EXPECT_EQ(Get(job).state(), v1::JOB_STATE_SUCCEEDED);
}

TEST_F(StorageTest, AFullDiskFailsRequestsAndCorruptsNothing) {
  const std::string running = Submit(1);
  solver->AwaitStart(1);
  {
    const auto upload = Ok(core().BeginDataset(caller, FileHeader()));
    const FileSizeLimit limit(10);
    EXPECT_THAT(Told(upload->Write(kTable)), StartsWith("RESOURCE_EXHAUSTED DISK_FULL"));
    EXPECT_THAT(Told(core().CreateJob(caller, Request())), StartsWith("RESOURCE_EXHAUSTED DISK_FULL"));
    solver->RunTo(1, 2);
    EXPECT_EQ(Get(running).state(), v1::JOB_STATE_RUNNING);
  }
  solver->Release(1);
  EXPECT_EQ(Outline(Follow(running)->Rest()), "1 QUEUED, 2 RUNNING, 3 #1, 4 #2, 5 SUCCEEDED");
  Restart();
  EXPECT_EQ(Ok(core().ListJobs(caller, {})).jobs().size(), 1);
  EXPECT_EQ(Folders("uploads"), 0);
}

TEST_F(StorageTest, AResultThatDoesNotFitFailsItsJob) {
  dataset = Ok(Send(ShapeHeader(400'000, 2), {test::EntriesBatch({0}, {0}, {1})})).name();
  const FileSizeLimit limit(2 * kMebibyte);
  EXPECT_EQ(Finished(Submit()).error().reason(), "DISK_FULL");
  EXPECT_TRUE(Eventually([this] { return Folders("jobs") == 0; }));
}

TEST_F(StorageTest, RefusesNewWorkBelowTheFreeSpaceToKeep) {
  const std::string job = Finished(Submit()).name();
  Restart();
  options.min_free_bytes = std::int64_t{1} << 60;
  EXPECT_THAT(Told(core().Readiness()), HasSubstr("DISK_FULL"));
  EXPECT_THAT(Told(core().BeginDataset(caller, FileHeader())), HasSubstr("DISK_FULL"));
  EXPECT_EQ(Told(core().DeleteJob(caller, Named<v1::DeleteJobRequest>(job))), "OK");
}

TEST_F(StorageTest, ASecondServerOnTheDirectoryIsRefused) {
  core();
  EXPECT_THAT(Told(Core::Open(options)), HasSubstr("DATA_DIRECTORY_IN_USE"));
  EXPECT_EQ(Finished(Submit()).state(), v1::JOB_STATE_SUCCEEDED);
}

TEST_F(StorageTest, SweepsWhatACrashLeftAndNothingElse) {
  test::WriteText(options.data_dir / "datasets/0123456789abcdef/half", "made");
  test::WriteText(options.data_dir / "datasets/mine/notes.txt", "keep");
  v1::SolveHeader header;
  *header.mutable_dataset() = FileHeader();
  header.mutable_config()->set_seed(1);
  {
    const auto upload = Ok(core().BeginSolve(caller, header));
    Ok(upload->Write(kTable));
    const auto watch = Ok(core().Solve(caller, header, Ok(upload->FinishDataset({})), [] {}));
    solver->AwaitStart(1);
    fs::copy(options.data_dir, directory / "copy", fs::copy_options::recursive);
  }
  Restart();
  options.data_dir = directory / "copy";
  EXPECT_TRUE(Ok(core().ListJobs(caller, {})).jobs().empty());
  EXPECT_EQ(Folders("datasets"), 1);
  EXPECT_TRUE(fs::exists(options.data_dir / "datasets/mine/notes.txt"));
}

TEST_F(StorageTest, RetentionSparesWhatIsInUse) {
  const std::string finished = Finished(Submit()).name();
  const std::string running = Submit(1);
  solver->RunFreely(1);
  Upload();
  UploadFile("bytes");
  Restart();
  options.retention_seconds = options.upload_retention_seconds = 0.01;
  core();
  ASSERT_TRUE(Eventually([&] { return Folders("datasets") == 1 && Folders("uploads") == 0; }));
  EXPECT_THAT(Told(core().GetJob(caller, Named<v1::GetJobRequest>(finished))), StartsWith("NOT_FOUND"));
  Cancel(running);
  EXPECT_TRUE(Eventually([&] { return Folders("datasets") + Folders("jobs") == 0; }));
}

TEST_F(StorageTest, MigratesAllOrNothingAndRefusesALaterFormat) {
  const std::string job = Finished(Submit()).name();
  Restart();
  sqlite::Connection database(options.data_dir / "lowrank.db");
  std::vector<std::string_view> later(Migrations().begin(), Migrations().end());
  later.insert(later.end(), {"ALTER TABLE jobs ADD COLUMN ranks INTEGER DEFAULT 7", "NOT SQL"});
  EXPECT_THROW(Migrate(database, later), std::system_error);
  EXPECT_EQ(database.Integer("PRAGMA user_version"), std::ssize(Migrations()));

  later.pop_back();
  Migrate(database, later);
  EXPECT_EQ(database.Integer("SELECT ranks FROM jobs WHERE name = ?", {job}), 7);
  EXPECT_THAT(Told(Core::Open(options)), HasSubstr("FORMAT_TOO_NEW"));
}

// The fixtures are what a server of each format left when it was killed. They must never be made again.
TEST_F(StorageTest, CarriesOnFromADirectoryOfFormat1) {
  fs::copy("tests/server/jobs/data/format-1", options.data_dir, fs::copy_options::recursive);
  options.retention_seconds = options.upload_retention_seconds = 0;
  options.solve = nullptr;
  caller.owner = "ann";
  const v1::ListJobsResponse listed = Ok(core().ListJobs(caller, {}));
  ASSERT_EQ(listed.jobs().size(), 3);
  for (const v1::Job& job : listed.jobs()) {
    const std::vector<v1::Event> events = Follow(job.name())->Rest();
    EXPECT_EQ(events.back().number(), std::ssize(events));
    ASSERT_EQ(events.back().job().state(), v1::JOB_STATE_SUCCEEDED) << job.request_id();
    auto request = Named<v1::PredictRequest>(job.name());
    request.add_cells()->set_row("cy");
    request.mutable_cells(0)->set_col("z");
    EXPECT_NEAR(Ok(core().Predict(caller, request)).predictions(0).value(), 9, 1e-6);
    EXPECT_THAT(Fetch(job.name() + "/files/filled.csv"), StartsWith(kTable));
  }
  EXPECT_THAT(Outline(Follow(listed.jobs(1).name())->Rest()), HasSubstr("#1, 4 QUEUED, 5 RUNNING, 6 #2"));

  const auto upload = Ok(core().BeginDataset(caller, FileHeader("half")));
  Ok(upload->Seek(30));
  Ok(upload->Write(std::string_view(kTable).substr(30)));
  EXPECT_EQ(Ok(upload->FinishDataset({})).count(), 8);
}

// Run this by name after adding a format.
TEST_F(StorageTest, DISABLED_WritesTheFixtureOfTheLatestFormat) {
  caller.owner = "ann";
  options.checkpoint_seconds = 0;
  const auto submit = [this](const std::string& id, std::uint64_t seed) {
    v1::CreateJobRequest request = Request(seed);
    request.set_request_id(id);
    request.mutable_config()->set_goal(v1::GOAL_FIT);
    return Submit(request);
  };
  const SolveFunction fake = std::exchange(options.solve, nullptr);
  Finished(submit("finished", 0));
  const auto half = [this] { return Ok(core().BeginDataset(caller, FileHeader("half"))); };
  Ok(half()->Write(std::string_view(kTable).substr(0, 30)));
  Restart();
  options.solve = fake;
  RunToCheckpoint(submit("running", 1), 1);
  submit("queued", 2);
  Crash();
  sqlite::Connection(options.data_dir / "lowrank.db").Script("PRAGMA wal_checkpoint(TRUNCATE)");
  for (const char* file : {"lowrank.lock", "lowrank.reserve", "lowrank.db-wal", "lowrank.db-shm"}) {
    fs::remove(options.data_dir / file);
  }
  fs::copy(options.data_dir, "tests/server/jobs/data/format-" + std::to_string(Migrations().size()),
           fs::copy_options::recursive);
}

TEST_F(StorageTest, SaysWhyADirectoryCannotBeUsed) {
  test::WriteText(options.data_dir / "lowrank.db", std::string(4096, 'x'));
  EXPECT_THAT(Told(Core::Open(options)), HasSubstr("file is not a database"));
}

}  // namespace
}  // namespace lowrank::jobs
