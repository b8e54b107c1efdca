#include "server/http/openapi.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_cat.h>
#include <absl/strings/str_replace.h>
#include <google/protobuf/descriptor.pb.h>

#include <nlohmann/json.hpp>

#include "server/http/fields.h"
#include "server/http/query.h"
#include "server/http/routes.h"
#include "server/web/embedded.h"

namespace lowrank::http {
namespace {

using google::protobuf::DescriptorPool;
using google::protobuf::EnumDescriptor;
using google::protobuf::MethodDescriptor;
using Json = nlohmann::ordered_json;

// What the .proto files cannot say.
constexpr const char* kSkeleton = R"json({
  "openapi": "3.0.3",
  "info": {
    "title": "lowrank",
    "description": "Recovery of low-rank matrices. Messages are those of lowrank.v1.RecoveryService, as proto3 JSON."
  },
  "security": [{}, {"token": []}],
  "paths": {},
  "components": {
    "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
    "responses": {"Error": {
      "description": "A refusal.",
      "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Error"}}}
    }},
    "schemas": {"Error": {
      "type": "object",
      "required": ["error"],
      "properties": {"error": {
        "type": "object",
        "required": ["code", "status", "message", "details"],
        "properties": {
          "code": {"type": "integer", "description": "The HTTP status."},
          "status": {"type": "string", "description": "The name of the gRPC status code."},
          "message": {"type": "string", "description": "The cause, in a sentence."},
          "details": {
            "type": "array",
            "description": "Messages of google/rpc/error_details.proto, each with its @type.",
            "items": {"type": "object"}
          }
        }
      }}
    }}
  }
})json";

template <typename Item>
std::string CommentOn(const Item& item) {
  google::protobuf::SourceLocation location;
  item.GetSourceLocation(&location);
  std::string text = absl::StrReplaceAll(location.leading_comments, {{"\n\n ", "\n\n"}, {"\n ", " "}});
  absl::StripAsciiWhitespace(&text);
  return text;
}

Json Typed(const char* type, const char* format = nullptr) {
  Json schema = {{"type", type}};
  if (format != nullptr) schema["format"] = format;
  return schema;
}

Json Content(const char* media_type, const Json& schema) { return {{media_type, {{"schema", schema}}}}; }

Json Answer(const std::string& description, const Json& content) {
  return {{"description", description}, {"content", content}};
}

Json TextParameter(const std::string& name, const char* place, const char* description) {
  return {{"name", name}, {"in", place}, {"description", description}, {"schema", Typed("string")}};
}

class Writer {
 public:
  // The descriptors that are compiled in have lost their comments.
  Writer() {
    google::protobuf::FileDescriptorSet files;
    files.ParseFromString(std::string(web::EmbeddedFile("api.binpb").value()));
    for (const auto& file : files.file()) pool_.BuildFile(file);
  }

  std::string Write() {
    Json document = Json::parse(kSkeleton);
    document["info"]["version"] = LOWRANK_VERSION;
    for (const Route& route : Routes()) {
      document["paths"][std::string(route.path)][absl::AsciiStrToLower(std::string(route.method))] =
          Operation(route);
    }
    document["components"]["schemas"].update(schemas_);
    return document.dump(1);
  }

 private:
  Json Operation(const Route& route) {
    Json operation = {
        {"operationId", route.operation}, {"description", route.summary}, {"parameters", Json::array()}};
    for (const std::string name : {"id", "file"}) {
      if (route.path.find("{" + name + "}") == std::string_view::npos) continue;
      operation["parameters"].push_back(TextParameter(name, "path", "The last part of the name."));
      operation["parameters"].back()["required"] = true;
    }
    if (route.access != Access::kCaller) operation["security"] = Json::array();
    const auto* rpc = pool_.FindMethodByName("lowrank.v1.RecoveryService." + std::string(route.operation));
    if (rpc == nullptr) {
      operation["responses"]["200"]["description"] = "OK.";
    } else {
      operation["description"] = CommentOn(*rpc);
      DescribeRequest(route, *rpc, operation);
      DescribeResponses(*rpc, operation);
    }
    operation["responses"]["default"]["$ref"] = "#/components/responses/Error";
    return operation;
  }

  void DescribeRequest(const Route& route, const MethodDescriptor& rpc, Json& operation) {
    const Descriptor& request = *pool_.FindMessageTypeByName(route.request->full_name());
    if (route.method == "POST" && !rpc.client_streaming()) {
      operation["requestBody"]["content"] = Content("application/json", Reference(request));
      return;
    }
    for (const Parameter& parameter : ParametersOf(request)) {
      const FieldDescriptor& field = *parameter.path.back();
      const std::string description =
          parameter.name == "finish" ? "Default true. If false, more is to follow under the same uploadId."
                                     : CommentOn(field);
      operation["parameters"].push_back({{"name", parameter.name},
                                         {"in", "query"},
                                         {"description", description},
                                         {"schema", FieldSchema(field)}});
    }
    if (rpc.client_streaming()) DescribeData(rpc, operation["requestBody"]);
  }

  void DescribeData(const MethodDescriptor& rpc, Json& body) {
    body = Answer("The file itself.", Content("application/octet-stream", Typed("string", "binary")));
    const FieldDescriptor* batch = rpc.input_type()->FindFieldByName("batch");
    if (batch == nullptr) return;
    body["description"] =
        "The file itself. Or, if rows and cols are given, typed batches: one on each line as JSON, or each "
        "in "
        "protobuf's binary form after its length as a varint.";
    body["content"].update(Content("application/x-ndjson", Reference(*batch->message_type())));
    body["content"].update(Content("application/x-protobuf", Typed("string", "binary")));
  }

  void DescribeResponses(const MethodDescriptor& rpc, Json& operation) {
    Json responses;
    const Descriptor& answer = *rpc.output_type();
    if (rpc.name() == "DownloadFile") {
      operation["parameters"].push_back(TextParameter("Range", "header", "One range of bytes."));
      responses["200"] = Answer("The file.", Content("*/*", Typed("string", "binary")));
      responses["206"] = Answer("Part of the file.", Content("*/*", Typed("string", "binary")));
    } else if (rpc.server_streaming()) {
      responses["200"] = Answer("Server-sent events, whose data is this message.",
                                Content("text/event-stream", Reference(answer)));
    } else {
      responses["200"] = Answer(CommentOn(answer), Content("application/json", Reference(answer)));
    }
    if (rpc.name() == "WatchJob") {
      operation["parameters"].push_back(TextParameter("Last-Event-ID", "header", "Resume after this event."));
      responses["204"]["description"] = "The job has finished, and has no events after that one.";
    }
    if (rpc.client_streaming() && !rpc.server_streaming()) {
      const Json upload = Reference(*pool_.FindMessageTypeByName("lowrank.v1.Upload"));
      responses["202"] = Answer("With finish=false: where to go on.", Content("application/json", upload));
    }
    operation["responses"] = responses;
  }

  template <typename Type>
  Json Reference(const Type& type) {
    const auto& name = type.name();
    if (!schemas_.contains(name)) {
      const Json schema = Schema(type);
      schemas_[name] = schema;
    }
    return {{"$ref", "#/components/schemas/" + name}};
  }

  Json Schema(const Descriptor& type) {
    Json schema = {{"type", "object"}, {"description", CommentOn(type)}, {"properties", Json::object()}};
    for (int index = 0; index < type.field_count(); ++index) {
      const FieldDescriptor& field = *type.field(index);
      Json property = FieldSchema(field);
      // Whatever stands beside a reference is ignored.
      if (property.contains("$ref")) property = {{"allOf", Json::array({property})}};
      property["description"] = CommentOn(field);
      schema["properties"][std::string(field.json_name())] = property;
    }
    return schema;
  }

  static Json Schema(const EnumDescriptor& type) {
    Json schema = Typed("string");
    std::string description = CommentOn(type) + "\n";
    for (int index = 0; index < type.value_count(); ++index) {
      schema["enum"].push_back(type.value(index)->name());
      absl::StrAppend(&description, "\n- ", type.value(index)->name(), ": ", CommentOn(*type.value(index)));
    }
    schema["description"] = description;
    return schema;
  }

  Json FieldSchema(const FieldDescriptor& field) {
    if (field.is_map())
      return {{"type", "object"}, {"additionalProperties", ValueSchema(*field.message_type()->map_value())}};
    if (field.is_repeated()) return {{"type", "array"}, {"items", ValueSchema(field)}};
    return ValueSchema(field);
  }

  Json ValueSchema(const FieldDescriptor& field) {
    switch (field.cpp_type()) {
      case FieldDescriptor::CPPTYPE_INT32:
      case FieldDescriptor::CPPTYPE_UINT32:
        return Typed("integer", field.cpp_type_name());
      case FieldDescriptor::CPPTYPE_INT64:
      case FieldDescriptor::CPPTYPE_UINT64:
        return Typed("string", field.cpp_type_name());
      case FieldDescriptor::CPPTYPE_DOUBLE:
      case FieldDescriptor::CPPTYPE_FLOAT:
        return Typed("number", field.cpp_type_name());
      case FieldDescriptor::CPPTYPE_BOOL:
        return Typed("boolean");
      case FieldDescriptor::CPPTYPE_STRING:
        return Typed("string", field.type() == FieldDescriptor::TYPE_BYTES ? "byte" : nullptr);
      case FieldDescriptor::CPPTYPE_ENUM:
        return Reference(*field.enum_type());
      case FieldDescriptor::CPPTYPE_MESSAGE:
        break;
    }
    const Descriptor& type = *field.message_type();
    return type.full_name() == "google.protobuf.Timestamp" ? Typed("string", "date-time") : Reference(type);
  }

  DescriptorPool pool_;
  Json schemas_ = Json::object();
};

}  // namespace

const std::string& OpenApiDocument() {
  static const std::string document = Writer().Write();
  return document;
}

}  // namespace lowrank::http
