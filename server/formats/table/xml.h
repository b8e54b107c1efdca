#pragma once

#include <functional>
#include <string_view>

#include "server/formats/io/source.h"

namespace lowrank::formats {

// An element's attributes. Here and below, names have no namespace prefix.
class XmlAttributes {
 public:
  explicit XmlAttributes(const char** pairs) : pairs_(pairs) {}

  // Empty if absent.
  std::string_view operator[](std::string_view name) const;

 private:
  const char** pairs_;
};

struct XmlHandlers {
  std::function<void(std::string_view name, const XmlAttributes&)> open = {};
  // `text` is what the element holds, if it holds no other element.
  std::function<void(std::string_view name, std::string_view text)> close = {};
};

// Streams a part of a workbook. Handlers may throw. Document types, and so entities, are refused.
void ParseXml(Source& source, const XmlHandlers& handlers, const Context& context);

}  // namespace lowrank::formats
