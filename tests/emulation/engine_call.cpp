// One call of the Engine, as a program, so that the tests can run another processor's level:
//   engine_call LEVEL THREADS METHOD < arguments > result and arguments
// The arguments are those of bindings.cpp. See arm.py.
#include <cstdio>
#include <cstdlib>

#include "../../kernels/cpu/engine.h"

using namespace gc;

namespace {

struct Argument {
  struct {
    i64 item_bytes, rows, columns, bytes;
  } head;
  std::vector<u8> data;

  template <class T>
  operator T*() {
    return head.item_bytes ? reinterpret_cast<T*>(data.data()) : nullptr;
  }
  template <class T>
  const T& as() {
    return *reinterpret_cast<T*>(data.data());
  }
  int number() { return int(as<i64>()); }
  Picture picture(const u8* guide = nullptr) {
    return {data.data(), guide, i32(head.columns), i32(head.rows)};
  }
};

u64 call(const Engine& engine, const std::string& method, std::vector<Argument>& a) {
  if (method == "to_rgbe")
    return engine.to_rgbe(a[0], int(a[0].head.item_bytes), a[1], a[1].head.bytes / 4);
  if (method == "analyse")
    return engine.analyse(a[0], a[0].head.bytes, a[0].head.rows * a[0].head.columns,
                          a[1].as<Scene>(), a[2].number(), a[3]);
  if (method == "decode")
    return engine.decode(with_table(a[0].picture(a[1]), a[2].as<Model>().layout), a[2].as<Model>(),
                         a[3], a[4], a[4].head.rows, a[5], a[5].head.bytes, a[6]);
  if (method == "from_rgbe") {
    engine.from_rgbe(a[0], a[1], int(a[1].head.item_bytes), a[0].head.bytes / 4);
  } else if (method == "analyse_channels") {
    const i64 count = a[0].head.rows * a[0].head.columns;
    engine.analyse_channels(a[0], count, int(a[0].head.bytes / count) / a[1].number(),
                            a[1].number(), a[2]);
  } else if (method == "tone_map") {
    engine.tone_map(a[0].picture(), a[1].as<Scene>(), a[2].as<ToneTables>(), a[3].number(), a[4]);
  } else if (method == "gain_map") {
    engine.gain_map(a[0].picture(a[1]), a[2].as<Scene>(), a[3].as<ToneTables>(), a[4].number(),
                    a[5].number(), a[6].number(), a[7]);
  } else if (method == "shrink") {
    engine.shrink(a[0].picture(), a[1].number(), a[2]);
  } else if (method == "slrme_sums") {
    engine.slrme_sums(a[0].picture(a[1]), a[2].number(), a[3].number(), a[4]);
  } else if (method == "slrme_forward") {
    engine.slrme_forward(a[0].picture(a[1]), a[2].number(), a[3].as<Lines>(), a[4], a[5]);
  } else if (method == "slrme_inverse") {
    engine.slrme_inverse(a[5].picture(a[2]), a[3].number(), a[4].as<Lines>(), a[0], a[1]);
  } else if (method == "moments") {  // the arguments of `sample` come first
    engine.moments(engine.sample(with_table(a[0].picture(a[1]), a[2].as<Model>().layout),
                                 a[2].as<Model>(), a[3], a[3].head.rows),
                   a[4].as<Model>(), a[5]);
  } else if (method == "count_tokens") {
    engine.count_tokens(with_table(a[0].picture(a[1]), a[2].as<Model>().layout), a[2].as<Model>(),
                        a[3], a[3].head.rows, a[4]);
  } else if (method == "encode") {
    engine.encode(with_table(a[0].picture(a[1]), a[2].as<Model>().layout), a[2].as<Model>(),
                  *encoding_tables(a[3]), a[4], a[4].head.rows, a[5], a[6]);
  } else {
    std::abort();
  }
  return 0;
}

}  // namespace

int main(int, char** words) {
  std::vector<Argument> arguments;
  for (Argument next; std::fread(&next.head, sizeof next.head, 1, stdin);) {
    next.data.resize(size_t(next.head.bytes));
    if (std::fread(next.data.data(), 1, next.data.size(), stdin) != next.data.size()) return 1;
    arguments.push_back(next);
  }
  const u64 result = call(Engine(words[1], std::atoi(words[2])), words[3], arguments);
  std::fwrite(&result, sizeof result, 1, stdout);
  for (const Argument& each : arguments) std::fwrite(each.data.data(), 1, each.data.size(), stdout);
}
