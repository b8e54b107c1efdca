#include "client/cli/command_line.h"

#include <CLI/CLI.hpp>
#include <cmath>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "client/cli/fields.h"
#include "client/cli/terminal.h"
#include "client/cpp/utf8.h"

namespace lowrank::cli {
namespace {

using Words = std::vector<std::string>;

std::string JobName(const std::string& text) { return text.starts_with("jobs/") ? text : "jobs/" + text; }

// Declares the flags of one command, under a heading that can be changed between them.
class Flags {
 public:
  Flags(CLI::App& program, const std::string& command, const std::string& help)
      : command_(program.add_subcommand(command, help)) {}

  void Heading(const std::string& heading) { command_->option_defaults()->group(heading); }

  CLI::Option* Switch(const std::string& flag, bool& value, const std::string& help) {
    return command_->add_flag_callback(
        flag, [&value] { value = true; }, help);
  }

  CLI::Option* Path(const std::string& flag, const std::string& type, std::string& path,
                    const std::string& help) {
    return Add(flag, type, help, [&path, flag](const Words& words) {
      if (words.back().empty()) throw CLI::ValidationError(flag, "must not be empty");
      path = words.back();
    });
  }

  // A flag whose words are sent to the server. It may be repeated if `take` is to see them all.
  CLI::Option* Text(const std::string& flag, const std::string& type, const std::string& help,
                    const std::function<void(const Words&)>& take) {
    return Add(flag, type, help, [flag, take](const Words& words) {
      for (const std::string& word : words) {
        if (client::ToValidUtf8(word) != word) throw CLI::ValidationError(flag, "must be UTF-8 text");
      }
      take(words);
    });
  }

  // A flag that sets a field of a message, to which the type and choices of its value belong.
  CLI::Option* Field(const std::string& flag, const std::string& type, google::protobuf::Message& message,
                     const std::string& field, const std::string& help) {
    return Text(flag, type, help, [&message, flag, field](const Words& words) {
      for (const std::string& word : words) {
        const absl::Status status = SetField(message, field, word);
        if (!status.ok()) throw CLI::ValidationError(flag, std::string(status.message()));
      }
    });
  }

  template <typename Target>
  CLI::Option* Number(const std::string& flag, const std::string& type, Target& target,
                      const std::string& help) {
    return Add(flag, type, help, [&target, flag](const Words& words) {
      if (!ParseAmount(words.back(), target)) {
        throw CLI::ValidationError(
            flag, absl::StrCat("must be a number that is not negative, not \"", words.back(), "\""));
      }
    });
  }

  // A repeatable flag of `count` words.
  CLI::Option* Tuples(const std::string& flag, const std::string& type, int count, const std::string& help,
                      const std::function<void(const std::string*)>& take) {
    const auto take_each = [=](const Words& words) {
      if (words.size() % count != 0) throw CLI::ValidationError(flag, "takes " + type);
      for (std::size_t first = 0; first < words.size(); first += count) take(&words[first]);
    };
    return Text(flag, type, help, take_each)->type_size(count);
  }

  [[nodiscard]] CLI::App& command() const { return *command_; }

 private:
  static bool ParseAmount(const std::string& text, int& value) {
    return absl::SimpleAtoi(text, &value) && value >= 0;
  }
  static bool ParseAmount(const std::string& text, std::optional<double>& value) {
    return absl::SimpleAtod(text, &value.emplace()) && *value >= 0;
  }

  CLI::Option* Add(const std::string& flag, const std::string& type, const std::string& help,
                   const std::function<void(const Words&)>& take) {
    const CLI::callback_t callback = [take](const Words& words) {
      take(words);
      return true;
    };
    CLI::Option* option = command_->add_option(flag, callback, help)->type_name(type);
    return flag.starts_with('-') ? option->take_all() : option->required();
  }

  CLI::App* command_;
};

void AddFile(Flags& flags, Arguments& to) {
  flags.Path("FILE", "", to.file, "The measurements; - for standard input, or datasets/ID on the server");
}

void AddJob(Flags& flags, Arguments& to) {
  flags.Text("JOB", "", "jobs/ID, or just the ID",
             [&to](const Words& words) { to.job = JobName(words.back()); });
}

void AddCommon(Flags& flags, Arguments& to) {
  flags.Heading("Reporting");
  flags.Switch("--json", to.json, "Print the answer as JSON, and nothing else, on stdout");
  flags.Switch("-q,--quiet", to.quiet, "Show no progress or notes; warnings and errors still appear");
  flags.Heading("Server (a token is taken from LOWRANK_TOKEN)");
  flags.Path("--server", "HOST:PORT", to.server.address, "The server's gRPC address")
      ->envname("LOWRANK_SERVER");
  flags.Switch("--tls", to.server.tls, "Connect with TLS")->envname("LOWRANK_TLS");
  flags.Path("--tls-ca", "FILE", to.server.tls_ca, "Connect with TLS, trusting these PEM certificates")
      ->envname("LOWRANK_TLS_CA");
  flags
      .Number("--retry-for", "SECONDS", to.server.retry_seconds, "How long to wait for a server that is down")
      ->envname("LOWRANK_RETRY_FOR");
}

void AddReading(Flags& flags, Arguments& to) {
  v1::ReadOptions& read = to.read_options;
  flags.Heading("Reading the file (worked out from its content by default)");
  flags.Field("--layout", "long|wide", read, "layout", "A line for each cell, or for each row");
  flags.Field("--encoding", "NAME", read, "encoding", "The text encoding, such as cp1251");
  flags.Field("--delimiter", "TEXT", read, "delimiter", "What stands between cells; also tab or space");
  flags.Field("--decimal", "MARK", read, "decimal", "The decimal mark: . or ,");
  auto* header = flags.command().add_flag_callback(
      "--header", [&read] { read.set_header(true); }, "The first line holds headings");
  flags.command()
      .add_flag_callback(
          "--no-header", [&read] { read.set_header(false); }, "It does not")
      ->excludes(header);
  flags.Field("--skip-lines", "N", read, "skip_lines", "Lines above the table");
  flags.Field("--label-columns", "N", read, "label_columns", "Wide: columns at the left that label the rows");
  flags.Field("--columns", "ROW,COL,VALUE", read, "columns", "Long: these columns, by heading or number")
      ->delimiter(',');
  flags.Field("--ignore-columns", "A,B", read, "ignore_columns", "Columns to leave out")->delimiter(',');
  flags.Field("--missing", "VALUE", read, "missing", "Another spelling of a hole, such as -999; repeatable");
  flags.Field("--duplicates", "mean|last|sum", read, "duplicates",
              "Merge a cell that is given more than once");
  flags.Field("--sheet", "NAME", read, "sheet", "The sheet of an .xlsx file, by name or number");
  flags.Field("--variable", "NAME", read, "variable",
              "The array of a .mat or .npz file that holds the matrix");
}

void AddSettings(Flags& flags, Arguments& to) {
  v1::JobConfig& config = to.config;
  flags.Field("--rank", "N", config, "rank", "The rank, or its cap when predicting (default: from the data)");
  flags.Field("--goal", "predict|fit", config, "goal",
              "Estimate the unseen truth (default), or minimise the loss");
  flags.Field("--loss", "l2|l1|robust", config, "loss", "robust resists outliers (default: l2)");
  flags.command().add_flag_callback(
      "--psd", [&config] { config.set_psd(true); }, "The matrix is positive semidefinite");
  flags.Field("--tol", "X", config, "tolerance", "Stop at this relative residual or step (default: 1e-12)");
  flags.Field("--max-iterations", "N", config, "max_iterations", "Stop here, with the best factors so far");
  flags.Field("--time-limit", "SECONDS", config, "time_limit_seconds",
              "Stop then, with the best factors so far");
  flags.Field("--threads", "N", config, "threads", "The most threads to use (default: all)");
  flags.Field("--ranks", "N", config, "ranks", "Shard the job over N MPI processes, each with --threads");
  flags.Field("--seed", "N", config, "seed", "Seeds every random choice (default: 0)");
  flags.Path("--start", "FILE.npz|JOB", to.start,
             "Start from these U, s and V, or from the result of jobs/ID");
  flags.Field("--priority", "N", config, "priority", "From -100 to 100; higher leaves the queue first");
}

void AddOneSolver(Flags& flags, Arguments& to) {
  flags.Heading("Solving");
  flags.Field("--solver", "NAME", to.config, "solver", "One of `lowrank solvers` (default: auto)");
  flags.Text("--option", "NAME=VALUE", "An option of that solver; repeatable",
             [&to](const Words& words) { to.options = words; });
  AddSettings(flags, to);
}

void AddFallback(Flags& flags, Arguments& to) {
  flags.Field("--fallback", "mean|omit|refuse", to.queries, "fallback",
              "What to do about an unknown label (default: mean)");
}

void AddOutputs(Flags& flags, Arguments& to) {
  flags.Heading("Saving (- is standard output)");
  flags.Path("-o,--out", "FILE.npz", to.outputs.factors, "The factors U, s and V");
  flags.Path("--fill", "FILE", to.outputs.filled,
             "The table with its holes filled: CSV, .xlsx, .npy, .npz or .mtx");
  flags.Path("--outliers", "FILE.npz", to.outputs.outliers, "The measurements that --loss robust set aside");
  auto* pairs =
      flags.Path("--predict", "PAIRS.csv", to.pairs, "Cells to predict: a row and a column label a line");
  auto* out = flags.Path("--predictions", "OUT.csv", to.outputs.predictions,
                         "PAIRS with prediction, stderr and basis");
  pairs->needs(out);
  out->needs(pairs);
  AddFallback(flags, to);
}

void AddFoldIn(google::protobuf::RepeatedPtrField<v1::FoldIn>& list, const std::string& flag,
               const std::string& label, const std::string& other, const std::string& text) {
  double value = 0;
  if (!absl::SimpleAtod(text, &value) || !std::isfinite(value)) {
    throw CLI::ValidationError(flag, absl::StrCat("VALUE must be a finite number, not \"", text, "\""));
  }
  const auto known = std::ranges::find(list, label, &v1::FoldIn::label);
  v1::FoldIn& fold_in = known == list.end() ? *list.Add() : *known;
  fold_in.set_label(label);
  if (!fold_in.mutable_values()->insert({other, value}).second) {
    throw CLI::ValidationError(flag, absl::StrCat("\"", label, "\" is given two values for \"", other, "\""));
  }
}

void AddQueries(Flags& flags, Arguments& to) {
  v1::PredictRequest& queries = to.queries;
  flags.Heading("Queries");
  auto* cell =
      flags.Tuples("--cell", "ROW COL", 2, "A cell to predict; repeatable", [&](const std::string* word) {
        v1::Cell& added = *queries.add_cells();
        added.set_row(word[0]);
        added.set_col(word[1]);
      });
  auto* top = flags.Tuples("--top", "ROW", 1, "A row whose best unobserved columns are wanted; repeatable",
                           [&](const std::string* word) { queries.add_top()->set_row(*word); });
  flags.Field("-k", "N", to.top, "k", "How many columns (default: 10)")->needs(top);
  flags.command()
      .add_flag_callback(
          "--include-observed", [&to] { to.top.set_include_observed(true); }, "Rank observed columns too")
      ->needs(top);
  flags.Path("--predict", "PAIRS.csv", to.pairs, "Cells to predict: a row and a column label a line")
      ->excludes(cell)
      ->excludes(top);
  flags.Tuples("--new-row", "ROW COL VALUE", 3, "An observation of a row to fold in; repeatable",
               [&](const std::string* word) {
                 AddFoldIn(*queries.mutable_new_rows(), "--new-row", word[0], word[1], word[2]);
               });
  flags.Tuples("--new-col", "ROW COL VALUE", 3, "An observation of a column to fold in; repeatable",
               [&](const std::string* word) {
                 AddFoldIn(*queries.mutable_new_cols(), "--new-col", word[1], word[0], word[2]);
               });
  AddFallback(flags, to);
  flags.Path("-o,--predictions", "OUT.csv", to.outputs.predictions, "Where to write them (default: stdout)");
}

void AddRequestId(Flags& flags, Arguments& to) {
  flags.Text("--request-id", "ID", "With datasets/ID, makes repeating this command return the same job",
             [&to](const Words& words) { to.request_id = words.back(); });
}

void AddManySolvers(Flags& flags, Arguments& to) {
  flags.Heading("Solving (each solver has 60 seconds unless --time-limit is given)");
  flags
      .Text("--solvers", "A,B", "Which to run (default: all that apply)",
            [&to](const Words& words) { to.solvers = words; })
      ->delimiter(',');
  flags.Text("--option", "SOLVER.NAME=VALUE", "An option of one of them; repeatable",
             [&to](const Words& words) { to.options = words; });
  AddSettings(flags, to);
}

void AddLimit(Flags& flags, Arguments& to) {
  flags.Number("--limit", "N", to.limit, "The most to list, or 0 for all (default: 50)");
}

void AddJobFilter(Flags& flags, Arguments& to) {
  flags.Field("--state", "STATE", to.filter, "state",
              "Only queued, running, succeeded, failed or cancelled jobs");
  flags.Field("--dataset", "NAME", to.filter, "dataset", "Only jobs on this datasets/ID");
}

void AddNames(Flags& flags, Arguments& to) {
  const auto take = [&to](const Words& words) {
    for (const std::string& word : words)
      to.names.push_back(word.starts_with("datasets/") ? word : JobName(word));
  };
  flags.Text("NAME", "", "jobs/ID or datasets/ID", take)->expected(1, -1)->allow_extra_args()->take_all();
}

void AddSolverNames(Flags& flags, Arguments& to) {
  flags
      .Text("NAME", "", "Describe this solver and its options",
            [&to](const Words& words) { to.solvers = words; })
      ->required(false);
}

struct Command {
  const char* name;
  const char* help;
  std::vector<void (*)(Flags&, Arguments&)> parts;
};

std::vector<Command> Commands() {
  return {
      {"solve",
       "Recover a matrix from a file, and save the result",
       {AddFile, AddOneSolver, AddOutputs, AddReading}},
      {"compare",
       "Run several solvers on one file, and tabulate them",
       {AddFile, AddManySolvers, AddReading}},
      {"solvers", "List the solvers, or the options of one", {AddSolverNames}},
      {"submit",
       "Queue a job on a server, and print its name",
       {AddFile, AddOneSolver, AddRequestId, AddReading}},
      {"upload", "Store a file on a server for many jobs, and print its name", {AddFile, AddReading}},
      {"watch", "Follow a job to its end", {AddJob, AddOutputs}},
      {"get", "Show a job as it stands", {AddJob}},
      {"download", "Save the results of a job (default: --out factors.npz)", {AddJob, AddOutputs}},
      {"predict",
       "Predict cells, rank columns or fold in new rows with a job's result",
       {AddJob, AddQueries, AddReading}},
      {"jobs", "List jobs, newest first", {AddLimit, AddJobFilter}},
      {"datasets", "List datasets, newest first", {AddLimit}},
      {"cancel", "Stop a job, keeping its best result so far", {AddJob}},
      {"delete", "Delete finished jobs, or datasets", {AddNames}},
  };
}

ExitCode Complain(const CLI::App& program, const CLI::ParseError& error) {
  const auto chosen = program.get_subcommands();
  const Words unknown = program.remaining();
  if (!chosen.empty()) {
    PrintError(absl::StrCat(error.what(), " (see lowrank ", chosen.front()->get_name(), " --help)"));
  } else if (!unknown.empty()) {
    PrintError(absl::StrCat("\"", unknown.front(), "\" is not a command (see lowrank --help)"));
  } else {
    std::cerr << program.help();
  }
  return kBadInput;
}

}  // namespace

std::variant<Arguments, ExitCode> ParseCommandLine(int argc, const char* const* argv) {
  Arguments arguments;
  CLI::App program("Recovers low-rank matrices from incomplete, indirect or corrupted measurements.",
                   "lowrank");
  program.set_version_flag("--version", "lowrank " LOWRANK_VERSION);
  program.require_subcommand(1);
  for (const Command& command : Commands()) {
    Flags flags(program, command.name, command.help);
    for (const auto add : command.parts) add(flags, arguments);
    AddCommon(flags, arguments);
  }
  // These two have parsers of their own, to which main hands over.
  program.add_subcommand("generate", "Draw a synthetic problem and its truth");
  program.add_subcommand("serve", "Run a server");

  try {
    program.parse(argc, argv);
  } catch (const CLI::Success& request) {
    program.exit(request);
    return kSuccess;
  } catch (const CLI::ParseError& error) {
    return Complain(program, error);
  }
  arguments.command = program.get_subcommands().front()->get_name();
  return arguments;
}

}  // namespace lowrank::cli
