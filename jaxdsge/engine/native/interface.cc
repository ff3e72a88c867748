#include "interface.h"

#include <cstdio>
#include <exception>
#include <new>

#include "lapack.h"
#include "operations.h"

#ifdef __x86_64__
#include <cpuid.h>
#endif

int jaxdsge_has_avx2() {
#ifdef __x86_64__
  constexpr unsigned kWanted = bit_FMA | bit_OSXSAVE | bit_AVX;
  constexpr unsigned kSavesWideRegisters = 6;
  unsigned a = 0;
  unsigned b = 0;
  unsigned c = 0;
  unsigned d = 0;
  if (__get_cpuid(1, &a, &b, &c, &d) == 0 || (c & kWanted) != kWanted) return 0;
  __asm__("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
  if ((a & kSavesWideRegisters) != kSavesWideRegisters) return 0;
  return __get_cpuid_count(7, 0, &a, &b, &c, &d) != 0 && (b & bit_AVX2) != 0 ? 1 : 0;
#else
  return 0;
#endif
}

const char* jaxdsge_operation_names() { return jaxdsge::kOperationNames; }

const char* jaxdsge_lapack_names() { return jaxdsge::kLapackNames; }

void jaxdsge_use_lapack(void* const* addresses) { jaxdsge::use_lapack(addresses); }

const char* jaxdsge_call(const char* name, const jaxdsge::Array* arrays, int arguments, int results) {
  try {
    jaxdsge::run_routine(name, {arrays, arguments}, {arrays + arguments, results});
    return nullptr;
  } catch (const std::bad_alloc&) {
    return "the engine ran out of memory";
  } catch (const std::exception& error) {
    thread_local char reason[200];
    std::snprintf(reason, sizeof reason, "%s", error.what());
    return reason;
  }
}

const char* jaxdsge_call_each(const char* name, jaxdsge::Array* arrays, int arguments, int results,
                              void* const* addresses, std::int64_t members) {
  for (std::int64_t member = 0; member < members; ++member) {
    for (int i = 0; i < arguments + results; ++i) arrays[i].data = *addresses++;
    const char* const refusal = jaxdsge_call(name, arrays, arguments, results);
    if (refusal != nullptr) return refusal;
  }
  return nullptr;
}
