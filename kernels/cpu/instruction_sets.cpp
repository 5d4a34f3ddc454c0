// The instruction sets that this processor supports, each with all its kernels.
#include "engine.h"
#include "processor.h"

#define GC_INSTRUCTION_SET(name)                                                            \
  InstructionSet {                                                                          \
    #name, name::pixel_kernels, name::slrme_kernels, name::fit_kernels, name::tile_kernels, \
        name::reader_kernels                                                                \
  }

// Expands its argument before GC_INSTRUCTION_SET turns it into a string.
#define GC_EXPANDED_SET(name) GC_INSTRUCTION_SET(name)

namespace gc {

const std::vector<InstructionSet>& supported_instruction_sets() {
  static const std::vector<InstructionSet> sets = [] {
#if defined(GC_ONLY_SET)
    return std::vector<InstructionSet>{GC_EXPANDED_SET(GC_ONLY_SET)};
#else
    std::vector<InstructionSet> usable = {GC_INSTRUCTION_SET(portable)};
#if defined(GC_HAS_X86)
    if (has_avx2()) usable.push_back(GC_INSTRUCTION_SET(avx2));
    if (has_avx512()) usable.push_back(GC_INSTRUCTION_SET(avx512));
#elif defined(GC_HAS_NEON)
    usable.push_back(GC_INSTRUCTION_SET(neon));  // every 64-bit ARM processor has NEON
#endif
    return usable;
#endif
  }();
  return sets;
}

}  // namespace gc
