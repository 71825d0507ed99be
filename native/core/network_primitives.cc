#include "core/network_primitives.h"

#include <algorithm>

#include "core/error.h"
#include "core/signature.h"

namespace matheron {
namespace {

constexpr Index kMaxWindow = 1 << 12;

Windows read_windows(Signature& node) {
  const Windows windows{node.extent(),
                        node.integer(1, kMaxExtent),
                        node.integer(1, kMaxExtent),
                        node.integer(1, kMaxExtent),
                        node.integer(1, kMaxWindow),
                        node.integer(1, kMaxWindow),
                        node.integer(0, kMaxWindow)};
  require(windows.padding < windows.size &&
              windows.size <= std::min(windows.height, windows.width) + 2 * windows.padding,
          "windows that fit in the images and reach into them");
  require(volume({windows.size, windows.size, windows.channels}) <= kMaxExtent,
          "a window of fewer than 2^31 numbers");
  return windows;
}

Index size_of_images(const Windows& windows) {
  return volume({windows.batch, windows.height, windows.width, windows.channels});
}

Index size_of_maps(const Windows& windows, Index channels) {
  return volume({windows.batch, windows.down(), windows.across(), channels});
}

}  // namespace

Convolution Convolution::read(Signature& node) {
  const Convolution op{node.real(), node.choice(Result::kMaps), read_windows(node),
                       node.integer(1, kMaxExtent)};
  const Index sizes[] = {size_of_images(op.windows), volume({op.windows.patch(), op.filters}),
                         size_of_maps(op.windows, op.filters)};
  const auto result = static_cast<Index>(op.result);
  for (Index i = 0; i < 3; ++i) {
    if (i != result) node.input({op.dtype, sizes[i]});
  }
  node.output({op.dtype, sizes[result]});
  return op;
}

Pooling Pooling::read(Signature& node) {
  const Pooling op{node.real(), node.choice(Kind::kSpread), read_windows(node)};
  require(op.windows.padding == 0, "pooling without padding");
  const Slot images{op.dtype, size_of_images(op.windows)};
  const Slot pooled{op.dtype, size_of_maps(op.windows, op.windows.channels)};
  const Slot choices{DType::kInt32, pooled.size};
  node.input(op.kind == Kind::kSpread ? pooled : images);
  if (op.kind == Kind::kChoose) {
    node.output(choices);
  } else {
    node.input(choices);
    node.output(op.kind == Kind::kPick ? pooled : images);
  }
  return op;
}

Select Select::read(Signature& node) {
  const Select op{node.real(), node.extent(), node.integer(1, kMaxExtent),
                  node.integer(1, kMaxExtent)};
  require(op.count <= op.length, "a row with enough values to select from");
  node.input({op.dtype, volume({op.rows, op.length})});
  node.output({DType::kInt32, volume({op.rows, op.count})});
  return op;
}

}  // namespace matheron
