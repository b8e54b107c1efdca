// The routes whose body is data. It goes to the core a part at a time, so any size takes the same memory.
#pragma once

#include "server/http/call.h"

namespace lowrank::http {

Task UploadDataset(Call& call);
Task UploadFile(Call& call);
Task Solve(Call& call);

}  // namespace lowrank::http
