// Between the two ways to hold a block: a pack for each state with a step to a lane, and the other way round.
#pragma once

#include <utility>

#include "pack.hpp"

namespace hsmm {

// Lanes of a and then b, counted end to end.
template <int... Lane, class Real>
HSMM_INLINE Real shuffle(const Real& a, const Real& b) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, Lane...);
#else
  return __builtin_shuffle(a, b, typename Register<sizeof...(Lane)>::Bits{Lane...});
#endif
}

template <int First, class Real, int... Lane>
HSMM_INLINE Real window(const Real& a, const Real& b, std::integer_sequence<int, Lane...>) {
  return shuffle<(First + Lane)...>(a, b);
}

// Lane k takes lane k + By, which may be on either side, or `fill` if there is no such lane.
template <int By>
HSMM_INLINE Eight shifted(const Eight& lanes, double fill) {
  constexpr int width = Eight::width, parts = Eight::parts, first = (By + kBlock) % width;
  const Eight outside = fill;
  Eight result;
  HSMM_UNROLL for (int p = 0; p < parts; ++p) {
    const int q = p + (By + kBlock) / width - parts;
    result.part[p] = window<first>(0 <= q && q < parts ? lanes.part[q] : outside.part[0],
                                   0 <= q + 1 && q + 1 < parts ? lanes.part[q + 1] : outside.part[0],
                                   std::make_integer_sequence<int, width>());
  }
  return result;
}

// Swaps the odd runs of `Run` lanes in a with the even runs in b.
template <int Run, class Real, int... Lane>
HSMM_INLINE void swap_runs(Real& a, Real& b, std::integer_sequence<int, Lane...>) {
  constexpr int width = sizeof...(Lane);
  const Real low = shuffle<(Lane & Run ? width + Lane - Run : Lane)...>(a, b);
  b = shuffle<(Lane & Run ? width + Lane : Lane + Run)...>(a, b), a = low;
}

template <int Width, int Run = 1>
HSMM_INLINE void transpose_tile(typename Register<Width>::Real* tile) {
  if constexpr (Run < Width) {
    HSMM_UNROLL for (int i = 0; i < Width; ++i)
      if (!(i & Run)) swap_runs<Run>(tile[i], tile[i | Run], std::make_integer_sequence<int, Width>());
    transpose_tile<Width, 2 * Run>(tile);
  }
}

// Leaves the sums of the registers' lanes in the first register.
template <int Width, int Run = 1>
HSMM_INLINE void fold_tile(typename Register<Width>::Real* tile) {
  if constexpr (Run < Width) {
    HSMM_UNROLL for (int i = 0; i < Width; i += 2 * Run) {
      swap_runs<Run>(tile[i], tile[i + Run], std::make_integer_sequence<int, Width>());
      tile[i] += tile[i + Run];
    }
    fold_tile<Width, 2 * Run>(tile);
  }
}

// columns[c][r] = rows[r][c], and 0 in the lanes beyond the rows. Going through memory a number at a time would
// make the processor wait at every load.
template <int Rows, int Columns, int N, int M>
HSMM_INLINE void transpose(const Pack<N>* rows, Pack<M>* columns) {
  constexpr int width = std::min(Pack<N>::width, Pack<M>::width);
  using Real = typename Register<width>::Real;
  HSMM_UNROLL for (int r = 0; r < M; r += width) {
    HSMM_UNROLL for (int c = 0; c < Columns; c += width) {
      Real tile[width] = {};
      HSMM_UNROLL for (int i = 0; i < width; ++i)
        if (r + i < Rows) std::memcpy(tile + i, reinterpret_cast<const double*>(rows[r + i].part) + c, sizeof(Real));
      transpose_tile<width>(tile);
      HSMM_UNROLL for (int i = 0; i < width; ++i)
        if (c + i < Columns) std::memcpy(reinterpret_cast<double*>(columns[c + i].part) + r, tile + i, sizeof(Real));
    }
  }
}

// Lane k is the sum of the lanes of rows[k].
HSMM_INLINE Eight lane_sums(const Eight* rows) {
  constexpr int width = Eight::width;
  Eight result;
  HSMM_UNROLL for (int p = 0; p < Eight::parts; ++p) {
    Eight::Real tile[width];
    HSMM_UNROLL for (int i = 0; i < width; ++i) {
      tile[i] = rows[p * width + i].part[0];
      HSMM_UNROLL for (int q = 1; q < Eight::parts; ++q) tile[i] += rows[p * width + i].part[q];
    }
    fold_tile<width>(tile);
    result.part[p] = tile[0];
  }
  return result;
}

}  // namespace hsmm
