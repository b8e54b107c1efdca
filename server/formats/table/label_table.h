#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>
#include <vector>

#include "server/formats/options.h"

namespace lowrank::formats {

// Numbers the labels of one axis in order of first appearance. It is looked up twice for each line of a long
// table, so it keeps labels as they were typed, and holds those of up to eight bytes in the hash table
// itself.
class LabelTable {
 public:
  static constexpr std::int32_t kAbsent = -1;

  // `axis` is "row" or "column", for messages.
  LabelTable(std::string_view axis, const Limits& limits);

  [[nodiscard]] std::int32_t Find(std::string_view typed) const { return slots_[SlotOf(typed)].index; }

  // Returns the index of the label, which is new unless another spelling of it has been added.
  std::int32_t Add(std::string_view typed);

  [[nodiscard]] const std::vector<std::string>& labels() const { return labels_; }

 private:
  struct Slot {
    std::uint64_t key = 0;  // the bytes of a short label, or a hash of a long one
    std::int32_t index = kAbsent;
    std::uint32_t place = 0;  // the size of a short label, or where a long one is in `long_labels_`
  };
  static constexpr std::size_t kShort = sizeof(std::uint64_t);

  static std::uint64_t Mix(std::uint64_t bits) {
    bits *= 0x9E3779B97F4A7C15U;
    return bits ^ (bits >> 32);
  }

  [[nodiscard]] std::uint64_t KeyOf(std::string_view typed) const {
    std::uint64_t key = 0;
    if (typed.size() <= kShort) {
      for (const char c : typed) key = (key << 8) | static_cast<unsigned char>(c);
      return key;
    }
    key = seed_ + typed.size();
    for (std::size_t at = 0; at < typed.size(); at += kShort) {
      std::uint64_t word = 0;
      std::memcpy(&word, &typed[std::min(at, typed.size() - kShort)], kShort);
      key = Mix(key ^ word);
    }
    return key;
  }

  [[nodiscard]] std::size_t HomeOf(std::uint64_t key) const {
    return Mix(Mix(key ^ seed_)) & (slots_.size() - 1);
  }

  // The slot that holds the label, or the free one where it belongs.
  [[nodiscard]] std::size_t SlotOf(std::string_view typed) const {
    const std::uint64_t key = KeyOf(typed);
    for (std::size_t at = HomeOf(key);; at = (at + 1) & (slots_.size() - 1)) {
      const Slot& slot = slots_[at];
      if (slot.index == kAbsent) return at;
      if (slot.key != key) continue;
      if (slot.place <= kShort ? slot.place == typed.size() : LongLabel(slot) == typed) return at;
    }
  }

  [[nodiscard]] std::string_view LongLabel(const Slot& slot) const {
    return long_labels_[slot.place - kShort - 1];
  }
  void Insert(std::string_view typed, std::int32_t index);

  std::string axis_;
  Limits limits_;
  std::uint64_t seed_;  // random, so that no file can be made to collide; the numbering does not depend on it
  std::vector<Slot> slots_;
  std::size_t used_ = 0;
  std::int64_t bytes_ = 0;
  std::vector<std::string> long_labels_;
  std::vector<std::string> labels_;
};

// Warns of labels that are repeated, or that differ only in such things as case.
void WarnOfLookalikes(const std::vector<std::string>& labels, std::string_view axis,
                      std::vector<std::string>& warnings);

}  // namespace lowrank::formats
