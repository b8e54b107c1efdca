#pragma once

#include <utility>

#include "absl/status/statusor.h"

#define RETURN_IF_ERROR(expression) \
  if (absl::Status failure_ = (expression); !failure_.ok()) return failure_

// NOLINTBEGIN(bugprone-macro-parentheses): `target` may be a declaration.
#define ASSIGN_OR_RETURN(target, expression) ASSIGN_OR_RETURN_AT(__LINE__, target, expression)
#define ASSIGN_OR_RETURN_AT(line, target, expression) ASSIGN_OR_RETURN_NAMED(line, target, expression)
#define ASSIGN_OR_RETURN_NAMED(line, target, expression)    \
  auto outcome_##line = (expression);                       \
  if (!outcome_##line.ok()) return outcome_##line.status(); \
  target = *std::move(outcome_##line)
// NOLINTEND(bugprone-macro-parentheses)
