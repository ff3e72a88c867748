// The same routines as a custom call of XLA. The first `batch_axes` axes of every array count the members of
// a batch. An argument with a length of 1 along one of them serves all members.
#include <string>
#include <vector>

#include "interface.h"
#include "xla/ffi/api/ffi.h"

namespace jaxdsge {
namespace {

namespace ffi = xla::ffi;

// Sets `array` to the part of `buffer` that belongs to a member. False if the buffer does not fit the batch.
bool member_of(const ffi::AnyBuffer& buffer, ffi::Span<const std::int64_t> batch, std::int64_t member,
               Array& array) {
  const ffi::Span<const std::int64_t> shape = buffer.dimensions();
  const bool is_float = buffer.element_type() == ffi::F64;
  if (!is_float && buffer.element_type() != ffi::S32) return false;
  if (shape.size() < batch.size() || shape.size() - batch.size() > kMostAxes) return false;
  array = {nullptr, is_float ? Array::kFloat64 : Array::kInt32, 0, {}};
  std::int64_t stride = is_float ? sizeof(double) : sizeof(std::int32_t);
  for (std::size_t axis = batch.size(); axis < shape.size(); ++axis)
    stride *= array.shape[array.axes++] = shape[axis];
  std::int64_t offset = 0;
  for (std::size_t axis = batch.size(); axis-- > 0; member /= batch[axis]) {
    if (shape[axis] != 1 && shape[axis] != batch[axis]) return false;
    offset += member % batch[axis] % shape[axis] * stride;
    stride *= shape[axis];
  }
  // An empty buffer may have no address, which to a routine would mean a gradient that is not wanted.
  array.data = stride == 0 ? &array : static_cast<void*>(static_cast<char*>(buffer.untyped_data()) + offset);
  return true;
}

ffi::Error run_batch(ffi::RemainingArgs arguments, ffi::RemainingRets results, std::string_view routine,
                     std::int64_t batch_axes) {
  std::vector<ffi::AnyBuffer> buffers;
  buffers.reserve(arguments.size() + results.size());
  for (std::size_t i = 0; i < arguments.size(); ++i)
    buffers.push_back(arguments.get<ffi::AnyBuffer>(i).value());
  for (std::size_t i = 0; i < results.size(); ++i) buffers.push_back(*results.get<ffi::AnyBuffer>(i).value());
  if (results.empty() || batch_axes < 0 ||
      buffers.back().dimensions().size() < static_cast<std::size_t>(batch_axes)) {
    return ffi::Error::InvalidArgument("the engine was given no result for its batch");
  }
  const ffi::Span<const std::int64_t> batch(buffers.back().dimensions().begin(),
                                            static_cast<std::size_t>(batch_axes));
  std::int64_t members = 1;
  for (const std::int64_t length : batch) members *= length;

  const std::string name(routine);
  std::vector<Array> arrays(buffers.size());
  for (std::int64_t member = 0; member < members; ++member) {
    for (std::size_t i = 0; i < arrays.size(); ++i) {
      if (!member_of(buffers[i], batch, member, arrays[i])) {
        return ffi::Error::InvalidArgument("the engine was given an array that does not fit its batch");
      }
    }
    const char* const refusal = jaxdsge_call(name.c_str(), arrays.data(), static_cast<int>(arguments.size()),
                                             static_cast<int>(results.size()));
    if (refusal != nullptr) return ffi::Error::InvalidArgument(refusal);
  }
  return ffi::Error::Success();
}

}  // namespace
}  // namespace jaxdsge

JAXDSGE_EXPORT XLA_FFI_Error* jaxdsge_xla_handler(XLA_FFI_CallFrame* frame) {
  static const auto* const handler = xla::ffi::Ffi::Bind()
                                         .RemainingArgs()
                                         .RemainingRets()
                                         .Attr<std::string_view>("routine")
                                         .Attr<std::int64_t>("batch_axes")
                                         .To(jaxdsge::run_batch)
                                         .release();
  return handler->Call(frame);
}
