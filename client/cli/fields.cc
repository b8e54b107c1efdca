#include "client/cli/fields.h"

#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"

namespace lowrank::cli {
namespace {

using google::protobuf::Descriptor;
using google::protobuf::EnumDescriptor;
using google::protobuf::FieldDescriptor;
using google::protobuf::Message;
using google::protobuf::Reflection;

std::string Identifier(absl::string_view word) {
  return absl::AsciiStrToLower(absl::StrReplaceAll(word, {{"-", "_"}}));
}

absl::Status MustBe(absl::string_view expected, const std::string& text) {
  return absl::InvalidArgumentError(absl::StrCat("must be ", expected, ", not \"", text, "\""));
}

template <typename Integer>
absl::Status SetInteger(Message& message, const FieldDescriptor* field, const std::string& text,
                        void (Reflection::*set)(Message*, const FieldDescriptor*, Integer) const) {
  using Limits = std::numeric_limits<Integer>;
  Integer value = 0;
  if (!absl::SimpleAtoi(text, &value)) {
    return MustBe(
        absl::StrCat("a whole number ", Limits::is_signed ? "" : "from 0 ", "up to ", Limits::max()), text);
  }
  (message.GetReflection()->*set)(&message, field, value);
  return absl::OkStatus();
}

absl::Status SetEnum(Message& message, const FieldDescriptor* field, const std::string& text) {
  const EnumDescriptor& type = *field->enum_type();
  std::vector<std::string> choices;
  for (int index = 1; index < type.value_count(); ++index) {
    const int number = type.value(index)->number();
    choices.push_back(EnumWord(type, number));
    if (choices.back() != Identifier(text)) continue;
    message.GetReflection()->SetEnumValue(&message, field, number);
    return absl::OkStatus();
  }
  return MustBe("one of " + absl::StrJoin(choices, ", "), text);
}

std::string DescribeOptions(const Descriptor* options) {
  if (options == nullptr || options->field_count() == 0) return "It takes none.";
  std::vector<std::string> names(options->field_count());
  for (int index = 0; index < options->field_count(); ++index) names[index] = options->field(index)->name();
  return absl::StrCat("It takes ", absl::StrJoin(names, ", "), ".");
}

}  // namespace

std::string EnumWord(const EnumDescriptor& type, int number) {
  const auto* value = type.FindValueByNumber(number);
  if (value == nullptr) return std::to_string(number);              // from a newer server
  const std::size_t prefix = type.value(0)->name().rfind('_') + 1;  // the first is PREFIX_UNSPECIFIED
  return absl::AsciiStrToLower(value->name().substr(prefix));
}

absl::Status SetField(Message& message, const std::string& name, const std::string& text) {
  const FieldDescriptor* field = message.GetDescriptor()->FindFieldByName(name);
  const Reflection& reflection = *message.GetReflection();
  double real = 0;
  bool flag = false;
  switch (field->cpp_type()) {
    case FieldDescriptor::CPPTYPE_INT32:
      return SetInteger(message, field, text, &Reflection::SetInt32);
    case FieldDescriptor::CPPTYPE_INT64:
      return SetInteger(message, field, text, &Reflection::SetInt64);
    case FieldDescriptor::CPPTYPE_UINT64:
      return SetInteger(message, field, text, &Reflection::SetUInt64);
    case FieldDescriptor::CPPTYPE_ENUM:
      return SetEnum(message, field, text);
    case FieldDescriptor::CPPTYPE_DOUBLE:
      if (!absl::SimpleAtod(text, &real) || !std::isfinite(real)) return MustBe("a finite number", text);
      reflection.SetDouble(&message, field, real);
      return absl::OkStatus();
    case FieldDescriptor::CPPTYPE_BOOL:
      if (!absl::SimpleAtob(text, &flag)) return MustBe("true or false", text);
      reflection.SetBool(&message, field, flag);
      return absl::OkStatus();
    case FieldDescriptor::CPPTYPE_STRING:
      field->is_repeated() ? reflection.AddString(&message, field, text)
                           : reflection.SetString(&message, field, text);
      return absl::OkStatus();
    default:
      return absl::InvalidArgumentError("cannot be set from the command line");
  }
}

absl::Status SetSolverOptions(v1::JobConfig& config, const std::vector<std::string>& assignments) {
  const std::string solver = config.solver().empty() ? "auto" : config.solver();
  const FieldDescriptor* member = v1::SolverOptions::descriptor()->FindFieldByName(Identifier(solver));
  const Descriptor* type = member == nullptr ? nullptr : member->message_type();
  for (const std::string& assignment : assignments) {
    const std::vector<std::string> parts = absl::StrSplit(assignment, absl::MaxSplits('=', 1));
    const std::string name = Identifier(parts[0]);
    const FieldDescriptor* field = type == nullptr ? nullptr : type->FindFieldByName(name);
    if (field == nullptr) {
      return absl::InvalidArgumentError(
          absl::StrCat("The solver ", solver, " has no option \"", parts[0], "\". ", DescribeOptions(type)));
    }
    const std::string implied = field->cpp_type() == FieldDescriptor::CPPTYPE_BOOL ? "true" : "";
    Message& options = *v1::SolverOptions::GetReflection()->MutableMessage(config.mutable_options(), member);
    const absl::Status status = SetField(options, name, parts.size() > 1 ? parts[1] : implied);
    if (!status.ok())
      return absl::InvalidArgumentError(absl::StrCat("The option ", name, " ", status.message(), "."));
  }
  return absl::OkStatus();
}

}  // namespace lowrank::cli
