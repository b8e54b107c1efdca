// Listens, and turns connections into exchanges. One thread does all the I/O.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "server/http/message.h"

namespace lowrank::http {

struct TransportOptions {
  std::string host = "127.0.0.1";  // numeric
  int port = 0;                    // 0 picks a free one
  std::string certificate_pem;     // with the key, turns TLS on
  std::string key_pem;
  int max_connections = 4096;
  double idle_seconds = 60;  // for a request's head to arrive, and for a body or a response to move
};

class Transport {
 public:
  // Runs on the I/O thread once a request's head has arrived.
  using Handler = std::function<void(std::unique_ptr<Exchange>)>;

  // Throws std::runtime_error if it cannot listen.
  Transport(const TransportOptions& options, Handler handler);

  // Returns once every exchange has been destroyed.
  ~Transport();

  [[nodiscard]] int port() const;

 private:
  class Listener;
  std::unique_ptr<Listener> listener_;
};

}  // namespace lowrank::http
