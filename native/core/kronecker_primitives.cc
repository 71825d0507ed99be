#include "core/kronecker_primitives.h"

#include "core/signature.h"

namespace matheron {

ModeGram ModeGram::read(Signature& node) {
  const ModeGram op{
      node.real(),
      {node.integer(1, kMaxElements), node.integer(1, kMaxExtent), node.integer(1, kMaxExtent)}};
  const auto [outer, length, inner] = op.axis;
  const Index size = volume({outer, length, inner});
  for (const Index count : {size, size, outer, inner}) node.input({op.dtype, count});
  node.output({op.dtype, volume({length, length})});
  return op;
}

KroneckerSpectrum KroneckerSpectrum::read(Signature& node) {
  const KroneckerSpectrum op{node.real(), node.integer(1, kMaxExtent), node.integer(1, kMaxExtent)};
  const Index size = volume({op.rows, op.columns});
  for (const Index count : {size, op.rows, op.columns, Index{1}}) node.input({op.dtype, count});
  for (const Index count : {size, kRowSums * op.rows, kColumnSums * op.columns}) {
    node.output({op.dtype, count});
  }
  return op;
}

}  // namespace matheron
