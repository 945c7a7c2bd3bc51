/* What every function that XLA calls needs. */
#include "xla/ffi/api/c_api.h"

/* XLA first asks a handler which version of its interface it speaks. Gives whether this call was that question. */
static inline int answered_version(XLA_FFI_CallFrame *frame) {
  if (!frame->extension_start || frame->extension_start->type != XLA_FFI_Extension_Metadata) return 0;
  XLA_FFI_Metadata *metadata = ((XLA_FFI_Metadata_Extension *)frame->extension_start)->metadata;
  metadata->api_version =
      (XLA_FFI_Api_Version){XLA_FFI_Api_Version_STRUCT_SIZE, NULL, XLA_FFI_API_MAJOR, XLA_FFI_API_MINOR};
  metadata->traits = 0;
  return 1;
}

/* The buffers of a handler's `frame`. */
#define argument(number) ((const XLA_FFI_Buffer *)frame->args.args[number])
#define result(number) ((const XLA_FFI_Buffer *)frame->rets.rets[number])
