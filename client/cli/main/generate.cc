#include "client/cli/main/generate.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <CLI/CLI.hpp>
#include <cerrno>
#include <filesystem>
#include <system_error>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "client/cli/arguments.h"
#include "client/cli/terminal.h"
#include "client/cpp/files.h"
#include "lowrank/generate.h"
#include "server/formats/npz.h"

namespace lowrank::cli {
namespace {

namespace fs = std::filesystem;

formats::Scalar ToScalar(ElementType type) {
  switch (type) {
    case ElementType::kInt32:
      return formats::Scalar::kInt32;
    case ElementType::kInt64:
      return formats::Scalar::kInt64;
    case ElementType::kComplex128:
      return formats::Scalar::kComplex128;
    default:
      return formats::Scalar::kFloat64;
  }
}

// Gathers arrays in a nameless file beside their destination, since an operator may not fit in memory.
class NpzSpool : public ArraySink {
 public:
  explicit NpzSpool(const fs::path& destination)
      : destination_(destination), spool_(OpenNameless(destination)) {}

  void Begin(const std::string& name, ElementType type, const std::vector<std::int64_t>& shape) override {
    arrays_.push_back({name, ToScalar(type), shape, {}});
    bounds_.push_back(bounds_.back());
  }

  void Append(std::span<const std::byte> bytes) override {
    bounds_.back() += bytes.size();
    while (!bytes.empty()) {
      const ssize_t count = write(spool_.number(), bytes.data(), bytes.size());
      if (count < 0) Fail(destination_);
      bytes = bytes.subspan(count);
    }
  }

  void Save() {
    const std::size_t size = bounds_.back();
    void* start = mmap(nullptr, size, PROT_READ, MAP_SHARED, spool_.number(), 0);
    if (start == MAP_FAILED) Fail(destination_);
    const std::shared_ptr<std::byte> mapping(static_cast<std::byte*>(start),
                                             [size](std::byte* at) { munmap(at, size); });
    for (std::size_t i = 0; i < arrays_.size(); ++i) {
      arrays_[i].bytes = {mapping.get() + bounds_[i], mapping.get() + bounds_[i + 1]};
    }
    formats::WriteNpz(destination_, arrays_);
  }

 private:
  [[noreturn]] static void Fail(const fs::path& destination) {
    throw std::system_error(errno, std::generic_category(),
                            absl::StrCat("Cannot write \"", destination.string(), "\""));
  }

  static client::Descriptor OpenNameless(const fs::path& destination) {
    std::string name = fs::path(destination).replace_filename(".lowrank-XXXXXX");
    client::Descriptor descriptor(mkostemp(name.data(), O_CLOEXEC));
    if (descriptor.number() < 0) Fail(destination);
    unlink(name.c_str());
    return descriptor;
  }

  fs::path destination_;
  client::Descriptor spool_;
  std::vector<formats::ArrayView> arrays_;
  std::vector<std::size_t> bounds_ = {0};  // array i lies between bounds i and i + 1
};

// CLI11's own conversion would read "010" as octal, and "-1" as a large seed.
template <typename Number, typename Target>
CLI::Option* AddNumber(CLI::App& app, const std::string& flag, Target& target, const std::string& help) {
  const CLI::callback_t convert = [&target](const CLI::results_t& words) {
    Number value{};
    bool ok = false;
    if constexpr (std::is_integral_v<Number>) {
      ok = absl::SimpleAtoi(words.back(), &value);
    } else {
      ok = absl::SimpleAtod(words.back(), &value);
    }
    target = value;
    return ok;
  };
  return app.add_option(flag, convert, help)->type_name(std::is_integral_v<Number> ? "N" : "X");
}

void AddRecipe(CLI::App& app, Recipe& recipe) {
  const CLI::callback_t choose_model = [&recipe](const CLI::results_t& words) {
    for (const Model model :
         {Model::kEntries, Model::kSensing, Model::kQuadratic, Model::kBilinear, Model::kDiffraction}) {
      recipe.model = model;
      if (ModelName(model) == words.back()) return true;
    }
    throw CLI::ValidationError("--model",
                               "must be one of entries, sensing, quadratic, bilinear, diffraction");
  };
  app.add_option("--model", choose_model, "entries (default), sensing, quadratic, bilinear or diffraction")
      ->type_name("NAME");
  AddNumber<std::int64_t>(app, "--rows", recipe.rows,
                          "Rows of the matrix, or the image's height (default: 100)");
  AddNumber<std::int64_t>(app, "--cols", recipe.cols,
                          "Columns, or the image's width (default: as many as rows)");
  AddNumber<int>(app, "--rank", recipe.rank, "The rank of the truth (default: 1)");
  AddNumber<double>(app, "--condition", recipe.condition,
                    "Its largest singular value over its least (default: 1)");
  auto* count = AddNumber<std::int64_t>(app, "--count", recipe.count, "The number of measurements");
  AddNumber<double>(app, "--oversampling", recipe.oversampling,
                    "Or how many for each degree of freedom (default: 5)")
      ->excludes(count);
  AddNumber<double>(app, "--noise", recipe.noise,
                    "Gaussian noise, relative to the measurements (default: 0)");
  AddNumber<double>(app, "--outliers", recipe.outliers,
                    "The share of measurements with a gross error (default: 0)");
  app.add_flag("--psd", recipe.psd, "A positive semidefinite truth");
  app.add_flag("--complex", recipe.complex, "Complex quadratic measurements");
  app.add_flag("--symmetrized", recipe.symmetrized, "Symmetrized quadratic measurements");
  AddNumber<std::uint64_t>(app, "--seed", recipe.seed, "Seeds the draw (default: 0)");
}

// The writer renames a draft into place, which must not replace a link or a device.
fs::path Destination(const std::string& argument) {
  const absl::Status status = client::CheckWritable(argument);
  if (!status.ok()) throw InputError("file", std::string(status.message()));
  if (argument == "-" || fs::is_other(argument)) {
    throw InputError("file", absl::StrCat("\"", argument, "\" must be a regular file."));
  }
  return fs::weakly_canonical(fs::absolute(argument));
}

void Write(const Recipe& recipe, const std::string& file, std::string truth_file) {
  if (truth_file.empty()) truth_file = fs::path(file).replace_extension(".truth.npz");
  const fs::path problem = Destination(file);
  const fs::path truth = Destination(truth_file);
  if (problem == truth)
    throw InputError("truth", "--truth would overwrite the problem. Give it another name.");
  NpzSpool spool(problem);
  const Factors factors = Generate(recipe, spool);
  spool.Save();
  formats::WriteFactors(truth, factors);
  PrintNote(absl::StrCat("Wrote the problem to ", file, " and its truth to ", truth_file));
}

}  // namespace

int GenerateMain(int argc, const char* const* argv) {
  Recipe recipe;
  std::string file;
  std::string truth_file;
  CLI::App app("Draws a synthetic problem and its truth.", "lowrank generate");
  app.add_option("FILE,-o,--out", file, "The problem, as .npz")->type_name("FILE")->required();
  app.add_option("--truth", truth_file, "Its U, s and V (default: FILE.truth.npz)")->type_name("FILE");
  AddRecipe(app, recipe);
  try {
    app.parse(argc, argv);
    Write(recipe, file, truth_file);
    return kSuccess;
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    PrintError(absl::StrCat(error.what(), " (see lowrank generate --help)"));
    return kBadInput;
  } catch (const InputError& error) {
    PrintError(error.what());
    return kBadInput;
  } catch (const std::bad_alloc&) {
    PrintError("There is not enough memory for a problem of this size.");
  } catch (const std::exception& error) {
    PrintError(error.what());
  }
  return kFailure;
}

}  // namespace lowrank::cli
