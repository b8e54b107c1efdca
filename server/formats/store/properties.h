#pragma once

#include <concepts>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

namespace lowrank::formats {

// Named lists of text, stored a line each: the name and the values with tabs between them, percent-escaped.
// Reading a name that is absent leaves the value as it is, which is how later releases can add names.
class Properties {
 public:
  Properties() = default;
  explicit Properties(std::string_view text);

  [[nodiscard]] std::string Text() const;
  [[nodiscard]] bool Has(const std::string& name) const { return values_.contains(name); }

  template <class T>
  void Set(const std::string& name, const T& value) {
    values_[name] = {ToText(value)};
  }
  template <class T>
  void Set(const std::string& name, const std::vector<T>& values) {
    std::vector<std::string>& texts = values_[name];
    texts.clear();
    for (const T& value : values) texts.push_back(ToText(value));
  }

  template <class T>
  void Get(const std::string& name, T& value) const {
    if (Has(name) && !values_.at(name).empty()) FromText(values_.at(name).front(), value);
  }
  template <class T>
  void Get(const std::string& name, std::vector<T>& values) const {
    if (!Has(name)) return;
    values.clear();
    for (const std::string& text : values_.at(name)) FromText(text, values.emplace_back());
  }

 private:
  static std::string ToText(const std::string& text) { return text; }
  template <class T>
  requires std::integral<T> || std::is_enum_v<T>
  static std::string ToText(T value) { return std::to_string(static_cast<std::int64_t>(value)); }

  static std::int64_t ToInteger(const std::string& text);
  static void FromText(const std::string& text, std::string& value) { value = text; }
  template <class T>
  static void FromText(const std::string& text, T& value) {
    value = static_cast<T>(ToInteger(text));
  }

  std::map<std::string, std::vector<std::string>> values_;
};

}  // namespace lowrank::formats
