// Holds Python buffers for the bindings, so that their memory stays valid without the GIL.
#pragma once
#include <nanobind/nanobind.h>

#include <vector>

namespace gc {

struct Buffers {
  std::vector<Py_buffer> all;

  ~Buffers() {
    for (Py_buffer& view : all) PyBuffer_Release(&view);
  }
  const Py_buffer& add(nanobind::handle object, int flags) {
    all.reserve(all.size() < all.capacity() ? 0 : 2 * all.size() + 32);  // so that no view leaks
    Py_buffer view;
    if (PyObject_GetBuffer(object.ptr(), &view, flags)) throw nanobind::python_error();
    return all.emplace_back(view);
  }
};

}  // namespace gc
