// Threads live only as long as one call, so there is no pool that a fork or an exit could break.
#pragma once
#include <algorithm>
#include <atomic>
#include <exception>
#include <vector>
#if !defined(__wasm__)
#include <thread>
#endif

#include "../common/types.h"

namespace gc {

inline int workers_for(int threads, i64 jobs) {
  return int(std::max<i64>(1, std::min<i64>(threads, jobs)));
}

// Calls work(worker, job) for each job. If a job throws, no more jobs start, and the exception is
// rethrown to the caller.
template <class Work>
void parallel_for(int threads, i64 jobs, Work work) {
  [[maybe_unused]] const int workers = workers_for(threads, jobs);
#if defined(__wasm__)
  for (i64 job = 0; job < jobs; ++job) work(0, job);
#else
  std::atomic<i64> next{0};
  std::atomic<bool> has_failed{false};
  std::exception_ptr failure;
  const auto drain = [&](int worker) {
    try {
      for (i64 job = next++; job < jobs && !has_failed; job = next++) work(worker, job);
    } catch (...) {
      if (!has_failed.exchange(true)) failure = std::current_exception();
    }
  };
  std::vector<std::thread> helpers;
  try {
    for (int worker = 1; worker < workers; ++worker) helpers.emplace_back(drain, worker);
  } catch (const std::exception&) {
    // The threads that did start do all the jobs.
  }
  drain(0);
  for (std::thread& helper : helpers) helper.join();
  if (failure) std::rethrow_exception(failure);
#endif
}

// Calls work(worker, first, count) for ranges of pixels that are large enough to justify a thread.
template <class Work>
void parallel_pixels(int threads, i64 pixels, Work work) {
  constexpr i64 kStretch = 1 << 16;
  parallel_for(threads, (pixels + kStretch - 1) / kStretch, [&](int worker, i64 job) {
    work(worker, job * kStretch, std::min(kStretch, pixels - job * kStretch));
  });
}

}  // namespace gc
