// Threads live only as long as one call, so there is no pool to break in a fork or at exit.
#pragma once
#include <algorithm>
#include <atomic>
#include <system_error>
#include <thread>
#include <vector>

#include "../common/types.h"

namespace gc {

inline int workers_for(int threads, i64 jobs) {
  return int(std::max<i64>(1, std::min<i64>(threads, jobs)));
}

// Calls work(worker, job) for each job. `work` must not throw.
template <class Work>
void parallel_for(int threads, i64 jobs, Work work) {
  std::atomic<i64> next{0};
  const auto drain = [&](int worker) {
    for (i64 job = next++; job < jobs; job = next++) work(worker, job);
  };
  const int workers = workers_for(threads, jobs);
  std::vector<std::thread> helpers;
  helpers.reserve(size_t(workers));
  try {
    for (int worker = 1; worker < workers; ++worker) helpers.emplace_back(drain, worker);
  } catch (const std::system_error&) {
    // The threads that did start do all the jobs.
  }
  drain(0);
  for (std::thread& helper : helpers) helper.join();
}

// Calls work(worker, first, count) for stretches of pixels that are worth a thread.
template <class Work>
void parallel_pixels(int threads, i64 pixels, Work work) {
  constexpr i64 kStretch = 1 << 16;
  parallel_for(threads, (pixels + kStretch - 1) / kStretch, [&](int worker, i64 job) {
    work(worker, job * kStretch, std::min(kStretch, pixels - job * kStretch));
  });
}

}  // namespace gc
