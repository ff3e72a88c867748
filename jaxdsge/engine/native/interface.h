// All that the library exports. A plain C interface serves every Python.
#pragma once

#include "call.h"

#ifdef _WIN32
#define JAXDSGE_EXPORT extern "C" __declspec(dllexport)
#else
#define JAXDSGE_EXPORT extern "C" __attribute__((visibility("default")))
#endif

// Whether this processor can run the library that is built for AVX2 and FMA.
JAXDSGE_EXPORT int jaxdsge_has_avx2();

// Names, parted by spaces: of a tape's operations, and of the LAPACK routines that `jaxdsge_use_lapack`
// wants.
JAXDSGE_EXPORT const char* jaxdsge_operation_names();
JAXDSGE_EXPORT const char* jaxdsge_lapack_names();
JAXDSGE_EXPORT void jaxdsge_use_lapack(void* const* addresses);

// `arrays` has the arguments and then the results. Returns null, or why the call was refused; that text lasts
// until the thread's next call.
JAXDSGE_EXPORT const char* jaxdsge_call(const char* name, const jaxdsge::Array* arrays, int arguments,
                                        int results);

// The same for each member of a batch. `addresses` has a row for each, with the address of every array.
JAXDSGE_EXPORT const char* jaxdsge_call_each(const char* name, jaxdsge::Array* arrays, int arguments,
                                             int results, void* const* addresses, std::int64_t members);
