// What column headings say, and finding the columns that a user names.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "server/formats/table/plan.h"

namespace lowrank::formats {

// A heading's letters and digits in lower case. The tests below take this form.
std::string NameOfHeading(std::string_view heading);

bool NamesRows(std::string_view name);       // user, row, customer_id
bool NamesCols(std::string_view name);       // item, col, movieId
bool NamesValues(std::string_view name);     // rating, value
bool NamesTime(std::string_view name);       // timestamp, date
bool NamesLabels(std::string_view heading);  // id, name, year, and all rows; takes the heading as typed

// Whether a row's label is "Total" or the like.
bool IsTotalLabel(std::string_view label);

// By heading, else by number from 1. "a+b" gives two columns, unless it is itself a heading.
std::optional<Columns> FindColumns(std::string_view wanted, std::span<const std::string> headings,
                                   std::size_t width);

// The same, refusing the option `field` if there is no such column.
Columns RequireColumns(std::string_view field, std::string_view wanted, std::span<const std::string> headings,
                       std::size_t width);

}  // namespace lowrank::formats
