// Asks the processor which SIMD levels it runs.
#include "engine.h"

#define GC_LEVEL(name) \
  Level { #name, name::pixel_kernels, name::slrme_kernels, name::fit_kernels, name::tile_kernels }

namespace gc {

const std::vector<Level>& supported_levels() {
  static const std::vector<Level> levels = [] {
    std::vector<Level> found = {GC_LEVEL(portable)};
#if defined(GC_X86_LEVELS)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("popcnt")) return found;
    found.push_back(GC_LEVEL(avx2));
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
      found.push_back(GC_LEVEL(avx512));
#elif defined(GC_NEON_LEVEL)
    found.push_back(GC_LEVEL(neon));  // every 64-bit ARM has it
#endif
    return found;
  }();
  return levels;
}

}  // namespace gc
