// The memory budget of one library call, and the containers whose allocations are charged to it.
//
// Everything that the reader allocates for a file goes through charged_new. The budget is
// found through the thread, so code that the encoder shares needs no extra argument. A thread
// without a budget allocates without a limit.
#pragma once
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "../common/types.h"
#include "../cpu/parallel.h"

namespace gc {

class Budget {
 public:
  Budget(const Budget&) = delete;

  // The budget that this thread's allocations are charged to, or null.
  static Budget* current() { return of_thread; }

  // Makes a budget current until the scope ends. Memory that is freed inside the scope is credited
  // to that budget, so it must have been allocated under it.
  class Scope {
   public:
    explicit Scope(Budget* budget) : outer(std::exchange(of_thread, budget)) {}
    Scope(const Scope&) = delete;
    ~Scope() { of_thread = outer; }

   private:
    Budget* const outer;
  };

  void charge(u64 bytes) {
    u64 before = total;
    do {
      if (before > limit || bytes > limit - before) refuse();
    } while (!total.compare_exchange_weak(before, before + bytes));
  }
  void credit(u64 bytes) { total -= bytes; }
  u64 used() const { return total; }
  u64 left() const { return limit - std::min(limit, used()); }

  const u64 limit;

 protected:
  Budget(u64 limit, u64 used) : limit(limit), total(used) {}
  ~Budget() = default;

  // Reports that the limit is reached. It must not return.
  virtual void refuse() const = 0;

 private:
  static inline thread_local Budget* of_thread = nullptr;
  std::atomic<u64> total;
};

// These two are not inlined, because every container would get a copy. malloc's own bookkeeping is
// most of the cost of a tiny allocation, so it is charged too.
constexpr u64 kBookkeepingBytes = 32;

[[gnu::noinline]] inline void* charged_new(size_t bytes) {
  if (Budget* const budget = Budget::current()) budget->charge(bytes + kBookkeepingBytes);
  return ::operator new(bytes);
}

[[gnu::noinline]] inline void charged_delete(void* memory, size_t bytes) {
  ::operator delete(memory);
  if (Budget* const budget = Budget::current()) budget->credit(bytes + kBookkeepingBytes);
}

// A standard allocator that charges the current budget before it allocates.
template <class T>
struct Charged {
  using value_type = T;

  Charged() = default;
  template <class Other>
  Charged(const Charged<Other>&) {}

  // A container has checked that the size does not overflow.
  T* allocate(size_t count) {
    static_assert(alignof(T) <= alignof(std::max_align_t));
    return static_cast<T*>(charged_new(count * sizeof(T)));
  }
  void deallocate(T* memory, size_t count) { charged_delete(memory, count * sizeof(T)); }

  friend bool operator==(Charged, Charged) { return true; }
  friend bool operator!=(Charged, Charged) { return false; }
};

template <class T>
using Vector = std::vector<T, Charged<T>>;
using String = std::basic_string<char, std::char_traits<char>, Charged<char>>;

template <class T, class... Arguments>
std::shared_ptr<T> make_charged(Arguments&&... arguments) {
  return std::allocate_shared<T>(Charged<T>(), std::forward<Arguments>(arguments)...);
}

// Uninitialised bytes, with malloc's alignment.
class RawBytes {
 public:
  explicit RawBytes(size_t count) : bytes(static_cast<u8*>(charged_new(count)), {count}) {}
  u8* data() const { return bytes.get(); }

 private:
  struct Deleter {
    size_t count;
    void operator()(u8* memory) const { charged_delete(memory, count); }
  };
  std::unique_ptr<u8, Deleter> bytes;
};

// Converts a count for a container. One that does not fit becomes a count that no container takes.
inline size_t saturated_size(u64 count) { return size_t(std::min<u64>(count, SIZE_MAX)); }

// Returns how many threads may each take `scratch_bytes`, once `shared_bytes` are allocated too. A
// tight budget costs threads before it costs the result.
inline int affordable_threads(int threads, u64 scratch_bytes, u64 shared_bytes = 0) {
  const Budget* const budget = Budget::current();
  if (!budget) return threads;
  const u64 spare = budget->left() - std::min(budget->left(), shared_bytes);
  return int(std::clamp<u64>(spare / 2 / std::max<u64>(scratch_bytes, 1), 1, u64(threads)));
}

// As parallel_for, with every thread's allocations charged to the caller's budget.
template <class Work>
void charged_parallel_for(int threads, i64 jobs, Work work) {
  Budget* const budget = Budget::current();
  parallel_for(threads, jobs, [&](int worker, i64 job) {
    const Budget::Scope scope(budget);
    work(worker, job);
  });
}

}  // namespace gc
