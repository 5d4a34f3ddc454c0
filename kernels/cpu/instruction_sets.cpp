// Asks the processor which instruction sets it runs.
#include "engine.h"

#define GC_INSTRUCTION_SET(name)                                                            \
  InstructionSet {                                                                          \
    #name, name::pixel_kernels, name::slrme_kernels, name::fit_kernels, name::tile_kernels, \
        name::decode_tiles                                                                  \
  }

namespace gc {

const std::vector<InstructionSet>& supported_instruction_sets() {
  static const std::vector<InstructionSet> sets = [] {
    std::vector<InstructionSet> usable = {GC_INSTRUCTION_SET(portable)};
#if defined(GC_HAS_X86)
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("popcnt")) return usable;
    usable.push_back(GC_INSTRUCTION_SET(avx2));
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
      usable.push_back(GC_INSTRUCTION_SET(avx512));
#elif defined(GC_HAS_NEON)
    usable.push_back(GC_INSTRUCTION_SET(neon));  // every 64-bit ARM has it
#endif
    return usable;
  }();
  return sets;
}

}  // namespace gc
