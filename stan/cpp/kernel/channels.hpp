// The emission channels of predicted.h, as the passes see them.
//
// Each distinct row's log density is tabulated before the passes. They read the table by step and add up each row's
// state probabilities, which are the weights of that row's derivatives afterwards.
#pragma once

#include "families.hpp"
#include "zeros.hpp"

namespace hsmm {

class Channels {
 public:
  Channels(const hsmm_model& model, const hsmm_predicted& predicted) : states_(model.states), tables_(predicted.channels) {
    Index size = 0;
    for (int c = 0; usable_ && c < predicted.channels; ++c) {
      Table& table = tables_[c];
      table.channel = predicted.channel + c, table.stride = (Index(table.channel->rows) + kBlock - 1) / kBlock + 1;
      usable_ = choose_densities(predicted, table);
      size += (2 * states_ + table.note_count) * table.stride;
    }
    Eight* memory = scratch<Eight, kSlot>(size);
    for (Table& table : tables_) {
      if (!usable_) return;
      table.logs = memory + 1, memory += states_ * table.stride;
      table.weights = memory + 1, memory += states_ * table.stride;
      table.notes = memory, memory += table.note_count * table.stride;
      usable_ = tabulate(table);
    }
    if (usable_) clear();
  }

  // False if a parameter is out of range, or if the kernel has no code for what a channel asks. Nothing else may be
  // called then.
  bool usable() const { return usable_; }

  // For `count` steps from `first` on, with a pack for each state.
  __attribute__((noinline)) void add_log_densities(Index first, int count, Eight* logs) const {
    for (const Table& table : tables_) {
      const Lookup lookup(table.channel->row + first, count);
      for (Index j = 0; j < states_; ++j) {
        const double* column = by_row(table.logs + j * table.stride);
        logs[j] += lookup.consecutive ? Eight::load(column + lookup.row[0])
                                      : Eight::from([&](int k) { return column[lookup.row[k]]; });
      }
    }
  }

  __attribute__((noinline)) void add_probabilities(Index first, int count, const Eight* probability) {
    for (const Table& table : tables_) {
      const Lookup lookup(table.channel->row + first, count);
      for (Index j = 0; j < states_; ++j) {
        double* column = by_row(table.weights + j * table.stride);
        const Eight shares = probability[j];
        if (lookup.consecutive) (Eight::load(column + lookup.row[0]) + shares).store(column + lookup.row[0]);
        else HSMM_UNROLL for (int k = 0; k < kBlock; ++k) column[lookup.row[k]] += shares[k];
      }
    }
  }

  // Forgets the probabilities.
  void clear() {
    for (const Table& table : tables_) std::fill_n(table.weights - 1, states_ * table.stride, Eight(0));
  }

  // Adds to the derivatives by the parameter vector.
  void pull_back(double* by_value) {
    for (const Table& table : tables_)
      each_chunk(table, [&](Density& density, Rows rows, Index at, const Eight* notes) {
        // Rounding can leave a trace of probability on a value that is impossible in the state.
        Eight* weights = table.weights + at;
        for (int b = 0; table.has_impossible && b < rows.blocks(); ++b)
          weights[b] = Eight::if_less(kNever, table.logs[at + b], weights[b], 0);
        density.pull_back(rows, weights, notes, by_value);
      });
  }

 private:
  static constexpr int kSlot = 100;  // of the working memory

  struct Table {
    const hsmm_channel* channel;
    Index stride;
    Eight *logs, *weights;  // [states][stride]; the pack before a state's first ends with row 0, for missing steps
    Eight* notes;           // of each chunk and state in turn
    Index note_count;       // of all states
    bool has_impossible;
    std::vector<Parameter> parameters;
    std::vector<std::unique_ptr<Density>> densities;
  };

  // The rows of a block of steps. Data that seldom repeat have them in order, and are then moved a pack at a time.
  struct Lookup {
    int row[kBlock] = {};
    bool consecutive;

    HSMM_INLINE Lookup(const int* rows, int count) {
      if (count == kBlock) std::memcpy(row, rows, sizeof row);
      else std::copy_n(rows, count, row);
      int out_of_order = 0;
      for (int k = 0; k < kBlock; ++k) out_of_order |= row[k] - row[0] - k;
      consecutive = !out_of_order;
    }
  };

  static double* by_row(Eight* packs) { return reinterpret_cast<double*>(packs) - 1; }

  bool choose_densities(const hsmm_predicted& predicted, Table& table) const {
    const hsmm_channel& channel = *table.channel;
    const bool zeros = channel.zeros != code::zeros_none();
    table.parameters.reserve(states_ * channel.parameters);
    for (Index p = 0; p < states_ * channel.parameters; ++p)
      table.parameters.emplace_back(predicted, channel.predictors[p], channel.rows);
    for (Index j = 0; j < states_; ++j) {
      const Source source{channel, table.parameters.data() + j * channel.parameters, channel.parameters - zeros};
      std::unique_ptr<Density> density;
      with_family(channel.family, [&](auto tag) {
        using Kind = typename decltype(tag)::Type;
        if (Kind::accepts(source)) density.reset(new Kind(source));
      });
      if (!density) return false;
      if (zeros) density = std::make_unique<WithZeros>(source, std::move(density));
      table.note_count += density->notes();
      table.densities.push_back(std::move(density));
    }
    return true;
  }

  // Returns whether every log density is a number below infinity.
  bool tabulate(Table& table) const {
    const Eight lane = Eight::from([](int k) { return double(k); });
    Eight total = 0;
    for (Index j = 0; j < states_; ++j) table.logs[j * table.stride - 1] = 0;
    each_chunk(table, [&](Density& density, Rows rows, Index at, Eight* notes) {
      Eight* logs = table.logs + at;
      density.evaluate(rows, logs, notes);
      *logs = Eight::if_less(lane, rows.count, *logs, 0);
      total = std::accumulate(logs, logs + rows.blocks(), total);
    });
    table.has_impossible = total.sum() == kNever;
    return total.sum() < -kNever;
  }

  // Calls action(a state's density, some rows, the position of their first pack in the table, their notes).
  template <class Action>
  void each_chunk(const Table& table, Action action) const {
    Eight* notes = table.notes;
    for (Index first = 0, left; (left = table.channel->rows - first) > 0;) {
      const Rows rows{first, int(left < kBlock ? left : std::min<Index>(kChunk, left / kBlock) * kBlock)};
      for (Index j = 0; j < states_; ++j) {
        action(*table.densities[j], rows, j * table.stride + first / kBlock, notes);
        notes += table.densities[j]->notes() * rows.blocks();
      }
      first += rows.count;
    }
  }

  const Index states_;
  std::vector<Table> tables_;
  bool usable_ = true;
};

}  // namespace hsmm
