// The parts of the command line that need no server. tests/e2e runs the program itself.

#include <gmock/gmock.h>
#include <rapidcheck.h>

#include "client/cli/command_line.h"
#include "client/cli/fields.h"
#include "client/cli/progress.h"
#include "client/cli/terminal.h"
#include "client/cpp/utf8.h"

namespace lowrank::cli {
namespace {

using ::testing::ElementsAre;

Arguments Parse(std::vector<const char*> words) {
  words.insert(words.begin(), "lowrank");
  return std::get<Arguments>(ParseCommandLine(static_cast<int>(words.size()), words.data()));
}

TEST(CommandLineTest, LeavesUnsetWhatIsNotGiven) {
  const Arguments arguments = Parse({"solve", "m.csv"});
  EXPECT_EQ(arguments.config.ByteSizeLong() + arguments.read_options.ByteSizeLong(), 0);
}

TEST(CommandLineTest, ReadsSettingsInDecimalAndKeepsTheLast) {
  const auto config = Parse({"solve", "m.csv", "--rank", "2", "--rank", "010", "--tol=0", "--loss", "L1",
                             "--psd", "--priority", "-5"})
                          .config;
  EXPECT_EQ(config.rank(), 10);
  EXPECT_TRUE(config.has_tolerance());
  EXPECT_EQ(config.loss(), v1::LOSS_L1);
  EXPECT_TRUE(config.psd());
  EXPECT_EQ(config.priority(), -5);
}

TEST(CommandLineTest, TakesAwkwardValuesAsTyped) {
  const Arguments arguments = Parse({"solve", "--missing", "-999", "--missing", "--", "--missing", "[a,b]",
                                     "m.csv", "--decimal", ",", "--no-header", "--columns", "a+b,c,3"});
  EXPECT_EQ(arguments.file, "m.csv");
  EXPECT_THAT(arguments.read_options.missing(), ElementsAre("-999", "--", "[a,b]"));
  EXPECT_THAT(arguments.read_options.columns(), ElementsAre("a+b", "c", "3"));
  EXPECT_EQ(arguments.read_options.decimal(), ",");
  EXPECT_TRUE(arguments.read_options.has_header() && !arguments.read_options.header());
}

TEST(CommandLineTest, GathersQueries) {
  const Arguments arguments = Parse({"predict", "--cell", "a,b", "007", "ID", "--new-row", "r", "x", "-1.5",
                                     "--new-row", "r", "y", "0", "--new-col", "r", "c", "2"});
  EXPECT_EQ(arguments.job, "jobs/ID");
  EXPECT_EQ(arguments.queries.cells(0).row(), "a,b");
  EXPECT_EQ(arguments.queries.cells(0).col(), "007");
  ASSERT_EQ(arguments.queries.new_rows_size(), 1);
  EXPECT_EQ(arguments.queries.new_rows(0).values().at("x"), -1.5);
  EXPECT_EQ(arguments.queries.new_cols(0).label(), "c");
}

TEST(FieldsTest, NumbersReadBackExactly) {
  EXPECT_TRUE(rc::check([](std::int32_t rank, std::uint64_t seed) {
    v1::JobConfig config;
    RC_ASSERT(SetField(config, "rank", std::to_string(rank)).ok() && config.rank() == rank);
    RC_ASSERT(SetField(config, "seed", std::to_string(seed)).ok() && config.seed() == seed);
    RC_ASSERT(!SetField(config, "rank", std::to_string(rank) + ".5").ok());
  }));
}

TEST(FieldsTest, NamesEnumValuesWithoutTheirPrefix) {
  EXPECT_EQ(EnumWord(v1::JOB_STATE_QUEUED), "queued");
  EXPECT_EQ(EnumWord(v1::BASIS_ROW_MEAN), "row_mean");
  EXPECT_EQ(EnumWord(static_cast<v1::JobState>(99)), "99");
}

TEST(TerminalTest, AnyBytesBecomePrintableText) {
  EXPECT_TRUE(rc::check([](const std::vector<std::uint8_t>& bytes) {
    const std::string printable = Printable({bytes.begin(), bytes.end()});
    v1::Cell cell;
    cell.set_row(printable);
    RC_ASSERT(cell.ParseFromString(cell.SerializeAsString()));  // which protobuf refuses for invalid UTF-8
    RC_ASSERT(
        std::ranges::none_of(printable, [](unsigned char byte) { return byte < 0x20 || byte == 0x7F; }));
    RC_ASSERT(Printable(printable) == printable);
  }));
}

TEST(TerminalTest, KeepsWordsAndEscapesCommands) {
  EXPECT_EQ(Printable("Zürich 東京 🙂"), "Zürich 東京 🙂");
  EXPECT_EQ(Printable("\x1b[2J\xc2\x9b"), "\\u001b[2J\\u009b");
  EXPECT_EQ(PrintableLines("a\tb\r\n\a"), "a\tb\n\\u0007");
  EXPECT_EQ(client::ToValidUtf8("\xc0\xaf \xed\xa0\x80 \xe2\x82"), "?? ??? ??");
}

TEST(TerminalTest, CsvCellsAreNeverFormulas) {
  EXPECT_EQ(CsvText("=1+1"), "'=1+1");
  EXPECT_EQ(CsvText(" @A1"), "' @A1");
  EXPECT_EQ(CsvText("-2+3"), "'-2+3");
  EXPECT_EQ(CsvText("-2.5"), "-2.5");
  EXPECT_EQ(CsvText("a,\"b\""), R"("a,""b""")");
}

TEST(TerminalTest, FormatsTablesAndFigures) {
  EXPECT_EQ(FormatTable({{"é", "x"}, {"long", ""}}), "é     x\nlong\n");
  EXPECT_EQ(FormatCount(1'234'567), "1,234,567");
  EXPECT_EQ(FormatBytes(999'999), "1 MB");
  EXPECT_EQ(Sparkline({1, 1e-7, 0}, 16), "█▅▁");
}

}  // namespace
}  // namespace lowrank::cli
