// What the server reads from its surroundings: solver options, tokens and container limits.
#include <absl/strings/str_replace.h>
#include <google/protobuf/wrappers.pb.h>
#include <rapidcheck.h>

#include "lowrank/catalog.h"
#include "server/jobs/log.h"
#include "server/jobs/machine.h"
#include "server/jobs/solver_options.h"
#include "server/jobs/text.h"
#include "tests/server/jobs/core_fixture.h"

namespace lowrank::jobs {
namespace {

using test::WriteText;
using testing::ContainsRegex;
using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;

using SetupTest = CoreTest;

std::vector<OptionValue> Samples(const OptionInfo& option) {
  switch (option.type) {
    case OptionType::kFlag:
      return {false, true};
    case OptionType::kInteger:
      return {std::int64_t{0}, std::int64_t{7}};
    case OptionType::kReal:
      return {0.0, 0.1};
    default:
      return {option.choices.begin(), option.choices.end()};
  }
}

TEST(SolverOptionsTest, EveryOptionInTheCatalogCrossesTheApiUnchanged) {
  for (const SolverInfo& solver : Solvers()) {
    for (const OptionInfo& option : solver.options) {
      for (const OptionValue& value : Samples(option)) {
        const Options options = {{option.name, value}};
        EXPECT_EQ(ReadSolverOptions(WriteSolverOptions(options, solver.name), solver.name), options)
            << solver.name << " " << option.name;
      }
    }
  }
}

TEST(SolverOptionsTest, EveryOptionInTheApiIsInTheCatalog) {
  const auto& all = *v1::SolverOptions::descriptor();
  for (int i = 0; i < all.field_count(); ++i) {
    const std::string name = absl::StrReplaceAll(all.field(i)->name(), {{"_", "-"}});
    const auto solver = std::ranges::find(Solvers(), name, &SolverInfo::name);
    ASSERT_NE(solver, Solvers().end()) << name;
    EXPECT_EQ(all.field(i)->message_type()->field_count(), solver->options.size()) << name;
  }
}

TEST_F(SetupTest, ListsEverySolverWithTheLimits) {
  options.max_dimension = 77;
  const v1::ListSolversResponse response = Ok(core().ListSolvers(caller, {}));
  ASSERT_EQ(response.solvers().size(), Solvers().size());
  EXPECT_EQ(response.solvers(0).name(), Solvers()[0].name);
  EXPECT_EQ(response.limits().max_dimension(), 77);
  EXPECT_GT(response.limits().memory_bytes(), 0);
}

TEST_F(SetupTest, TokensNameTheirOwners) {
  options.tokens_file = directory / "tokens";
  WriteText(options.tokens_file, "\uFEFF# staff\r\nann first-secret\r\n\nann\tsecond-secret\n  third-secret");
  EXPECT_EQ(Ok(core().Authenticate("Bearer first-secret")).owner, "ann");
  EXPECT_EQ(Ok(core().Authenticate("bearer  second-secret")).owner, "ann");
  EXPECT_THAT(Ok(core().Authenticate("Bearer third-secret")).owner, ContainsRegex("^token-[0-9a-f]+$"));
  for (const char* wrong :
       {"", "Bearer", "Bearer ann", "Bearer first-secre", "Basic first-secret", "first-secret"}) {
    EXPECT_THAT(Told(core().Authenticate(wrong)), StartsWith("UNAUTHENTICATED")) << wrong;
  }
}

TEST_F(SetupTest, ABadTokensFileStopsTheServerWithoutQuotingIt) {
  options.tokens_file = directory / "tokens";
  EXPECT_THAT(Told(Core::Open(options)), HasSubstr("No such file"));
  for (const auto& [text, cause] :
       {std::pair{"# none\n", "no tokens"}, {"a secret\nb secret", "Line 2"}, {"a b secret", "Line 1"}}) {
    WriteText(options.tokens_file, text);
    EXPECT_THAT(Told(Core::Open(options)), testing::AllOf(HasSubstr(cause), Not(HasSubstr("secret"))));
  }
}

TEST_F(SetupTest, TakesTheTightestLimitOfTheControlGroupAndItsParents) {
  WriteText(directory / "proc/self/cgroup", "0::/pod/app\n");
  WriteText(directory / "sys/fs/cgroup/pod/cpu.max", "120000 100000\n");
  WriteText(directory / "sys/fs/cgroup/pod/memory.max", "9000\n");
  WriteText(directory / "sys/fs/cgroup/pod/app/cpu.max", "max 100000\n");
  WriteText(directory / "sys/fs/cgroup/pod/app/memory.max", "5000\n");
  const ContainerLimits limits = ReadContainerLimits(directory / "");
  EXPECT_EQ(limits.processors, 1.2);
  EXPECT_EQ(AvailableProcessors(limits), 1);
  EXPECT_EQ(AvailableMemory(limits), 5000);
}

TEST_F(SetupTest, ReadsControlGroupsOfVersionOneMountedAtTheTop) {
  WriteText(directory / "proc/self/cgroup", "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc\n");
  WriteText(directory / "sys/fs/cgroup/memory/memory.limit_in_bytes", "7000\n");
  WriteText(directory / "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "-1\n");
  WriteText(directory / "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000\n");
  EXPECT_EQ(ReadContainerLimits(directory / "").memory_bytes, 7000);
  EXPECT_EQ(ReadContainerLimits(directory / "").processors, std::nullopt);
}

TEST(TextTest, AnyBytesBecomeTextThatProtobufAccepts) {
  EXPECT_TRUE(rc::check([](const std::string& bytes) {
    google::protobuf::StringValue message;
    message.set_value(CleanText(bytes));
    RC_ASSERT(message.ParseFromString(message.SerializeAsString()));
    RC_ASSERT(CleanText(message.value()) == message.value());
  }));
  EXPECT_EQ(CleanText("Zürich 東京 😀"), "Zürich 東京 😀");
  EXPECT_EQ(CleanText("\xED\xA0\x80"), "\uFFFD\uFFFD\uFFFD");
  EXPECT_EQ(CleanText("ééé", 3), "éé...");
  EXPECT_EQ(ByteCount(3 * kGibibyte / 2), "1.5 GiB");
}

TEST(LogTest, UsersTextCannotForgeALine) {
  testing::internal::CaptureStderr();
  SetLogLevel(LogLevel::kInfo);
  Log(LogLevel::kDebug, "hidden");
  Log(LogLevel::kWarning, "odd", {{"text", "a\"\n{}"}, {"count", 3}});
  FlushLog();
  SetLogLevel(LogLevel::kOff);
  EXPECT_THAT(
      testing::internal::GetCapturedStderr(),
      testing::AllOf(StartsWith(R"({"time":"20)"), Not(HasSubstr("hidden")),
                     HasSubstr(R"("level":"warning","event":"odd","text":"a\u0022\u000a{}","count":3})")));
}

}  // namespace
}  // namespace lowrank::jobs
