// Preloaded into a Python with a shared libpython, this adds up one thread's time without the GIL.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <time.h>

static _Thread_local double released_at, released_for;

static double thread_seconds(void) {
  struct timespec time;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

double seconds_without_gil(void) { return released_for; }

static void* (*release_gil)(void);
static void (*acquire_gil)(void*);

__attribute__((constructor)) static void find_python(void) {
  *(void**)&release_gil = dlsym(RTLD_NEXT, "PyEval_SaveThread");
  *(void**)&acquire_gil = dlsym(RTLD_NEXT, "PyEval_RestoreThread");
}

void* PyEval_SaveThread(void) {
  released_at = thread_seconds();
  return release_gil();
}

void PyEval_RestoreThread(void* thread) {
  acquire_gil(thread);
  released_for += thread_seconds() - released_at;
}
