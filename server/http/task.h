// Just enough of coroutines for a handler to read from top to bottom, and yet hold no thread while it waits.
#pragma once

#include <coroutine>
#include <exception>
#include <functional>
#include <utility>

namespace lowrank::http {

// Starts when it is awaited, and passes on what it throws.
class [[nodiscard]] Task {
 public:
  struct promise_type {  // NOLINT(readability-identifier-naming): the language's name
    struct ResumeCaller : std::suspend_always {
      std::coroutine_handle<> await_suspend(std::coroutine_handle<promise_type> self) noexcept {
        return self.promise().caller;
      }
    };

    Task get_return_object() { return Task(std::coroutine_handle<promise_type>::from_promise(*this)); }
    std::suspend_always initial_suspend() { return {}; }
    ResumeCaller final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { error = std::current_exception(); }

    std::coroutine_handle<> caller;
    std::exception_ptr error;
  };

  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}

  ~Task() {
    if (handle_) handle_.destroy();
  }

  [[nodiscard]] bool await_ready() const { return false; }

  std::coroutine_handle<> await_suspend(std::coroutine_handle<> caller) {
    handle_.promise().caller = caller;
    return handle_;
  }

  void await_resume() const {
    if (handle_.promise().error) std::rethrow_exception(handle_.promise().error);
  }

 private:
  explicit Task(std::coroutine_handle<promise_type> handle) : handle_(handle) {}

  std::coroutine_handle<promise_type> handle_;
};

// Starts at once and frees itself. It must not throw.
struct DetachedTask {
  struct promise_type {  // NOLINT(readability-identifier-naming): the language's name
    DetachedTask get_return_object() { return {}; }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
};

// Suspends a coroutine, and hands `start` the means to resume it.
class [[nodiscard]] Suspension : public std::suspend_always {
 public:
  using Resume = std::function<void()>;

  explicit Suspension(std::function<void(Resume)> start) : start_(std::move(start)) {}

  // Another thread may resume the coroutine, and destroy this object, before `start` has returned.
  void await_suspend(std::coroutine_handle<> coroutine) { std::exchange(start_, nullptr)(coroutine); }

 private:
  std::function<void(Resume)> start_;
};

}  // namespace lowrank::http
