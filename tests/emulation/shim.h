// Lets g++ compile an unchanged .cu file, and runs it with a fiber for each thread of a block.
//
// A warp runs as far as it can before the next starts, and a lane until it has to wait. So a
// missing barrier shows in at least one of the two orders.
#include <stdlib.h>
#include <ucontext.h>

#include <cstring>
#include <utility>

#define __global__
#define __shared__ static
#define __launch_bounds__(threads)

struct Index {
  unsigned x, y, z;
};
struct alignas(16) uint4 {
  unsigned x, y, z, w;
};
static Index threadIdx, blockIdx, blockDim, gridDim;

namespace shim {

enum Wait { kNone, kBlock, kSyncWarp, kBallot, kShuffle, kDone };
constexpr int kStackBytes = 128 << 10;

struct Fiber {
  void* jump[5];
  bool made;
  Wait wait;
  unsigned mask;
  unsigned long long value;
};

static Fiber fibers[1024];
static unsigned long long snapshots[32][32];
static void* scheduler[5];
static void (*kernel)(void**);
static void** arguments;

// The builtins are 30 times as fast as swapcontext, which makes a system call.
__attribute__((noinline, no_sanitize("address", "undefined"))) static void jump(void** to) {
  __builtin_longjmp(to, 1);
}
__attribute__((noinline, no_sanitize("address", "undefined"))) static void pass(void** from,
                                                                                void** to) {
  if (!__builtin_setjmp(from)) jump(to);
}

static const unsigned long long* park(Wait wait, unsigned mask = 0, unsigned long long value = 0) {
  Fiber& self = fibers[threadIdx.x];
  self.wait = wait, self.mask = mask, self.value = value;
  pass(self.jump, scheduler);
  return snapshots[threadIdx.x / 32];
}

static void fiber_main() {
  for (;;) {
    park(kDone);
    kernel(arguments);
  }
}

__attribute__((noinline)) static void make_fiber(unsigned thread) {
  static ucontext_t context;
  getcontext(&context);
  context.uc_stack = {std::malloc(kStackBytes), 0, kStackBytes};
  makecontext(&context, fiber_main, 0);
  threadIdx.x = thread;
  fibers[thread].made = true;
  if (!__builtin_setjmp(scheduler)) setcontext(&context);
}

// Our kernels use whole warps only, so anything else counts as a deadlock.
static bool release_warp(unsigned warp) {
  Fiber* lanes = fibers + 32 * warp;
  const Wait wait = lanes[0].wait;
  if (wait == kBlock || wait == kDone) return false;
  for (int i = 0; i < 32; ++i)
    if (lanes[i].wait != wait || lanes[i].mask != ~0u) return false;
  for (int i = 0; i < 32; ++i) snapshots[warp][i] = lanes[i].value, lanes[i].wait = kNone;
  return true;
}

static bool run_block(bool descending) {
  const auto nth = [&](unsigned i, unsigned count) { return descending ? count - 1 - i : i; };
  for (;;) {
    for (unsigned t = 0; t < blockDim.x; ++t) fibers[t].wait = kNone;
    for (unsigned w = 0; w < blockDim.x / 32; ++w) {
      const unsigned warp = nth(w, blockDim.x / 32);
      do {
        for (unsigned lane = 0; lane < 32; ++lane) {
          threadIdx.x = 32 * warp + nth(lane, 32);
          pass(scheduler, fibers[threadIdx.x].jump);
        }
      } while (release_warp(warp));
    }
    for (unsigned t = 0; t < blockDim.x; ++t)
      if (fibers[t].wait != fibers[0].wait) return false;
    if (fibers[0].wait != kBlock) return fibers[0].wait == kDone;
  }
}

// False if threads were left waiting for each other.
static bool launch(void (*entry)(void**), void** values, const unsigned* shape, bool descending) {
  kernel = entry, arguments = values;
  gridDim = {shape[0], shape[1], 1}, blockDim = {shape[2], 1, 1};
  for (unsigned t = 0; t < blockDim.x; ++t)
    if (!fibers[t].made) make_fiber(t);
  const unsigned blocks = gridDim.x * gridDim.y;
  for (unsigned i = 0; i < blocks; ++i) {
    const unsigned block = descending ? blocks - 1 - i : i;
    blockIdx = {block % gridDim.x, block / gridDim.x, 0};
    if (run_block(descending)) continue;
    for (Fiber& fiber : fibers) fiber.made = false;
    return false;
  }
  return true;
}

template <class... Types, size_t... I>
void call(void (*function)(Types...), void** values, std::index_sequence<I...>) {
  function(*static_cast<Types*>(values[I])...);
}
template <class... Types>
void call(void (*function)(Types...), void** values) {
  call(function, values, std::index_sequence_for<Types...>());
}

}  // namespace shim

#define SHIM_EXPORT(name)                                                                      \
  extern "C" bool launch_##name(void** values, const unsigned* shape, bool descending) {       \
    return shim::launch([](void** all) { shim::call(name, all); }, values, shape, descending); \
  }

inline void __syncthreads() { shim::park(shim::kBlock); }
inline void __syncwarp() { shim::park(shim::kSyncWarp, ~0u); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __clz(int bits) { return __builtin_clz(unsigned(bits)); }
inline int __ffs(int bits) { return __builtin_ffs(bits); }

inline unsigned __ballot_sync(unsigned mask, bool vote) {
  const unsigned long long* votes = shim::park(shim::kBallot, mask, vote);
  unsigned packed = 0;
  for (int i = 0; i < 32; ++i) packed |= unsigned(votes[i]) << i;
  return packed;
}

template <class T>
T __shfl_sync(unsigned mask, T value, int lane) {
  return T(shim::park(shim::kShuffle, mask, value)[lane & 31]);
}
template <class T>
T __shfl_xor_sync(unsigned mask, T value, int distance) {
  return __shfl_sync(mask, value, int(threadIdx.x) ^ distance);
}

inline unsigned atomicAdd(unsigned* sum, unsigned value) {
  return std::exchange(*sum, *sum + value);
}
inline unsigned long long atomicAdd(unsigned long long* sum, unsigned long long value) {
  return std::exchange(*sum, *sum + value);
}
inline unsigned long long atomicCAS(unsigned long long* at, unsigned long long expected,
                                    unsigned long long value) {
  return std::exchange(*at, *at == expected ? value : *at);
}
