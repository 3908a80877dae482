// Tables with a column for each set of covariates, and how a block of steps reads and adds to them.
#pragma once

#include "layout.hpp"
#include "pack.hpp"

namespace hsmm {

constexpr int kAhead = 3;  // how many blocks before its use memory is asked for

inline Index blocks_of(Index count) { return (count + kBlock - 1) / kBlock; }
HSMM_INLINE double* numbers(Eight* packs) { return reinterpret_cast<double*>(packs); }
HSMM_INLINE const double* numbers(const Eight* packs) { return reinterpret_cast<const double*>(packs); }
HSMM_INLINE Eight lane_numbers() {
  return Eight::from([](int k) { return double(k); });
}

// Hands out the arrays of one evaluation, uncleared, from memory that the thread keeps between evaluations. A copy
// hands out the same arrays again.
class Workspace {
 public:
  template <class Element>
  Element* take(Index count) {
    return reinterpret_cast<Element*>(next((count * sizeof(Element) + sizeof(Eight) - 1) / sizeof(Eight)));
  }

 private:
  __attribute__((noinline)) Eight* next(Index packs) {
    thread_local std::vector<std::vector<Eight>> kept;
    if (taken_ == kept.size()) kept.emplace_back();
    return reuse(kept[taken_++], packs);
  }

  size_t taken_ = 0;
};

// The sets of eight steps from `first` on. Steps outside the recording count as its nearest step.
class BlockSets {
 public:
  // `set` is counted from 1, and is null if there is one set or one for each step.
  HSMM_INLINE BlockSets(const int* set, Index sets, const Recording& recording, Index first) {
    const Index last = recording.first + recording.length - 1;
    if (sets == 1) {
      set_[0] = 0, order_ = kEqual;
      return;
    }
    if (first < recording.first || first + kBlock - 1 > last) {
      for (int k = 0; k < kBlock; ++k) {
        const Index step = std::clamp(first + k, recording.first, last);
        set_[k] = set ? set[step] - 1 : step;
      }
      order_ = kScattered;
    } else if (set) {
      prefetch(set + first, kAhead * kBlock), prefetch(set + first, -kAhead * kBlock);
      int unequal = 0, out_of_order = 0;
      HSMM_UNROLL for (int k = 0; k < kBlock; ++k) {
        const int ahead = set[first + k] - set[first];
        set_[k] = set[first + k] - 1, unequal |= ahead, out_of_order |= ahead - k;
      }
      order_ = !out_of_order ? kConsecutive : !unequal ? kEqual : kScattered;
    } else {
      set_[0] = first, order_ = kConsecutive;
    }
  }

  // Block b of the sets themselves, where the last set fills any spare lanes.
  static BlockSets in_order(Index sets, Index b) { return {nullptr, sets, Recording{0, int(sets), 0}, b * kBlock}; }

  HSMM_INLINE Eight read(const double* row) const {
    if (order_ == kConsecutive) return Eight::load(row + set_[0]);
    return order_ == kEqual ? Eight(row[set_[0]]) : Eight::from([&](int k) { return row[set_[k]]; });
  }

  HSMM_INLINE void add(const Eight& values, double* row) const {
    if (order_ == kConsecutive) (Eight::load(row + set_[0]) + values).store(row + set_[0]);
    else if (order_ == kEqual) row[set_[0]] += values.sum();
    else HSMM_UNROLL for (int k = 0; k < kBlock; ++k) row[set_[k]] += values[k];
  }

  // Asks for the part of a row that is some blocks further on, if the sets run in order.
  HSMM_INLINE void look_ahead(const double* row, int blocks) const {
    if (order_ == kConsecutive) prefetch(row + set_[0], blocks * kBlock);
  }

 private:
  int set_[kBlock] = {};
  enum { kConsecutive, kEqual, kScattered } order_;
};

}  // namespace hsmm
