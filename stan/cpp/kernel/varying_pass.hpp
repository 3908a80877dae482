// Forward and backward in linear space for a model whose switching or dwell rates change from step to step.
//
// Each state's Stays works on eight steps at once. Only the moves between states within those steps are followed one
// step at a time, here. The constant passes put a state in each lane instead, which needs one matrix and one dwell table.
#pragma once

#include <memory>

#include "emissions.hpp"
#include "family_stays.hpp"
#include "moves.hpp"
#include "tabulated_stays.hpp"

namespace hsmm {

class VaryingPass {
 public:
  static bool suits(const hsmm_model& model) {
    for (int j = 0; j < model.states; ++j) {
      const int family = dwell_family(model, j);
      if (family == code::dwell_stepwise()) return false;
      if (family == code::dwell_tabulated() && hazard_sets(model) > 1) return false;
      if (family == code::dwell_negative_binomial() && shape_sets(model) > 1) return false;
    }
    return true;
  }

  // `light` is that of FamilyStays.
  VaryingPass(const hsmm_model& model, const hsmm_gradient& gradient, Channels* channels, Moves& moves, double light,
              Workspace workspace)
      : model_(model), gradient_(gradient), states_(model.states), aged_(ages(model) > states_),
        emissions_(model, channels), moves_(moves), matrix_(states_ * states_, Eight(0)), counts_(matrix_), by_state_(states_),
        by_next_(states_), entering_(states_), leaving_(states_), staying_(states_) {
    const Index blocks = blocks_of(*std::max_element(model.lengths, model.lengths + model.recordings));
    flows_ = workspace.take<Flow>(blocks * states_);
    for (int j = 0; j < states_; ++j) {
      if (dwell_family(model, j)) stays_.emplace_back(new FamilyStays(model, j, gradient, blocks, light, workspace));
      else if (model.thresholds[j] == 1) stays_.emplace_back(new MemorylessStays(model, j, gradient));
      else stays_.emplace_back(new TabulatedStays(model, j, gradient, blocks, workspace));
    }
    moves.clear_counts();
  }

  // Adds to the gradient and to the counts of moves. None of it is valid unless the result is trusted.
  Scale run() {
    for (const Recording& recording : recordings(model_)) {
      run(recording);
      if (!scale_.trusted()) return scale_;
    }
    for (auto& stays : stays_) stays->add_gradient(scale_);
    emissions_.add_weight_gradient(gradient_.weights);
    scale_.logs += log_scale_.sum();
    return scale_;
  }

  // Whether a run with a `light` of zero would have been any different.
  bool made_faint() const {
    return std::any_of(stays_.begin(), stays_.end(), [](const auto& stays) { return stays->made_faint; });
  }

 private:
  void run(const Recording& recording) {
    const Index last = blocks_of(recording.length) - 1;
    const auto block = [&](Index b) {
      return Block{recording, b, b == last, int(std::min<Index>(kBlock, recording.length - b * kBlock))};
    };
    for (int j = 0; j < states_; ++j) entering_[j] = stays_[j]->begin(recording, scale_);
    const std::vector<double> first_entering = entering_;
    for (Index b = 0; b <= last; ++b) {
      if (!scale_.trusted()) return;
      forward(block(b));
    }
    double mass = 0;
    for (int j = 0; j < states_; ++j)
      mass += stays_[j]->beyond + (leaving(j, flows_ + last * states_) * (1 - block(last).going())).sum();
    const double reciprocal = scale_.finish(mass);
    if (!scale_.trusted()) return;

    for (int j = 0; j < states_; ++j) {
      entering_[j] = stays_[j]->by_carried = 0, staying_[j] = stays_[j]->beyond * reciprocal;
      stays_[j]->end_adjoint(block(last), reciprocal);
    }
    Eight by_trace = 0;
    for (Index b = last; b >= 0; --b) backward(block(b), reciprocal, by_trace);
    scale_.check_adjoint(by_trace.sum());
    for (int j = 0; j < states_; ++j) stays_[j]->begin_adjoint(recording, first_entering[j] * entering_[j]);
  }

  void forward(const Block& block) {
    Flow* flow = flows_ + block.number * states_;
    look_ahead(block, kAhead);
    emissions_.log_densities(block.first(), block.count, by_state_.data());
    Eight top = by_state_[0];
    for (int j = 1; j < states_; ++j) top = larger(top, by_state_[j]);
    log_scale_ += top;

    double fresh = 0;
    for (int j = 0; j < states_; ++j) fresh += entering_[j] + stays_[j]->carried;
    double mass = fresh;
    for (int j = 0; aged_ && j < states_; ++j) stays_[j]->open(block, fresh, mass);
    const double normaliser = scale_.normaliser(mass);
    const Eight rescaling = Eight::if_less(lane_numbers(), 1, normaliser, 1);
    for (int j = 0; j < states_; ++j) {
      flow[j].density = exponential(by_state_[j] - top) * rescaling;
      stays_[j]->floor = stays_[j]->exposure * std::max(normaliser, 1.0);
    }
    describe(block, flow, move_sets(block));
    for (int j = 0; aged_ && j < states_; ++j) {
      const Stays& stays = *stays_[j];
      if (!stays.aged) continue;
      flow[j].leaving = stays.older * stays.so_far + stays.floor;
      flow[j].arriving = stays.arriving * stays.so_far + stays.floor;
    }
    specialise([&](auto size, auto aged) { follow<size(), aged()>(flow); });
    for (int j = 0; aged_ && j < states_; ++j) stays_[j]->close(block, flow[j]);
  }

  void backward(const Block& block, double reciprocal, Eight& by_trace) {
    const Flow* flow = flows_ + block.number * states_;
    look_ahead(block, -kAhead);
    const BlockSets sets = move_sets(block);
    describe(block, flow, sets);
    for (int j = 0; aged_ && j < states_; ++j) stays_[j]->close_adjoint(block);
    const Eight by_end = (1 - block.going()) * reciprocal;
    specialise([&](auto size, auto aged) { follow_adjoint<size(), aged()>(flow, by_end); });

    for (int j = 0; j < states_; ++j) {
      Stays& stays = *stays_[j];
      const Eight moving = leaving(j, flow);
      for (int to = 0; to < states_; ++to) counts_[j * states_ + to] = moving * matrix_[j * states_ + to] * by_next_[to];
      by_trace += stays.by_entering;
      by_state_[j] = stays.aged ? occupancy(j, flow[j]) : flow[j].tail * stays.by_tail;
      if (block.last) by_state_[j] = Eight::if_less(lane_numbers(), block.count, by_state_[j], 0);
      stays.open_adjoint(block, flow[j]);
    }
    moves_.add(sets, matrix_.data(), counts_.data());
    emissions_.add_gradient(block.first(), block.count, by_state_.data(), gradient_.table);
  }

  HSMM_INLINE Eight leaving(int j, const Flow* flow) const {
    return stays_[j]->aged ? flow[j].leaving : flow[j].tail * stays_[j]->leave;
  }

  // The probability of being in a state, as a running balance of entries and exits. Its rounding error must not meet a
  // huge residual.
  HSMM_INLINE Eight occupancy(int j, const Flow& flow) {
    const Eight entries = flow.entering * stays_[j]->by_entering;
    Eight balance = flow.leaving * stays_[j]->by_leaving - shifted<1>(entries, 0);
    balance += shifted<1>(balance, 0);
    balance += shifted<2>(balance, 0);
    balance += shifted<4>(balance, 0) + staying_[j];
    staying_[j] = balance[0] - entries[0];
    return Eight::if_less(balance, 1e-12, 0, balance);
  }

  // The processor does not foresee this many short walks through memory.
  HSMM_INLINE void look_ahead(const Block& block, int blocks) const {
    emissions_.look_ahead(block.first(), blocks * kBlock);
    const Flow* flow = flows_ + block.number * states_;
    const int packs = blocks * states_ * int(sizeof(Flow) / sizeof(Eight));
    for (int j = 0; j < states_; ++j) {
      if (stays_[j]->aged) prefetch(flow + j, blocks * states_);
      else prefetch(&flow[j].density, packs), prefetch(&flow[j].tail, packs);
    }
  }

  // Of the move after each step.
  HSMM_INLINE BlockSets move_sets(const Block& block) const {
    return {model_.switching_set, model_.switching_sets, block.recording, block.first() + 1};
  }

  // What both directions need of a block.
  void describe(const Block& block, const Flow* flow, const BlockSets& sets) {
    const Eight going = block.going();
    moves_.read(sets, matrix_.data());
    if (block.last)
      for (Eight& cell : matrix_) cell *= going;
    for (int j = 0; j < states_; ++j) {
      Stays& stays = *stays_[j];
      if (stays.aged) stays.multiply(flow[j].density);
      stays.describe(block);
      if (block.last) stays.leave = stays.leave * going + (1 - going), stays.keep *= going;
    }
  }

  // Calls `action` with the number of states, or 0 unless they are few, and with whether any state has ages.
  template <class Action>
  HSMM_INLINE void specialise(Action action) {
    const auto with_ages = [&](auto size) { aged_ ? action(size, std::true_type()) : action(size, std::false_type()); };
    if (states_ == 2) with_ages(std::integral_constant<int, 2>());
    else if (states_ == 3) with_ages(std::integral_constant<int, 3>());
    else with_ages(std::integral_constant<int, 0>());
  }

  // Follows the mass through a block. On entry the flows' `leaving` and `arriving` are those of earlier blocks' stays.
  template <int Size, bool Aged>
  __attribute__((noinline)) void follow(Flow* flow) {
    const int states = Size ? Size : states_;
    double registers[2][Size + 1];
    double *entering = Size ? registers[0] : entering_.data(), *leaving = Size ? registers[1] : leaving_.data();
    std::copy_n(entering_.data(), Size, entering);
    HSMM_UNROLL for (int k = 0; k < kBlock; ++k) {
      for (int j = 0; j < states; ++j) {
        Stays& own = *stays_[j];
        double *entered = numbers(&flow[j].entering), tail, left = 0;
        const double density = at(flow[j].density, k);
        if (Aged && own.aged) {
          entered[k] = entering[j];
          double& arriving = numbers(&flow[j].arriving)[k];
          if (k >= own.lag) arriving += entered[k - own.lag] * at(own.merges, k - own.lag);
          tail = own.carried * density + arriving;
          left = at(flow[j].leaving, k) + tail * at(own.leave, k);
          HSMM_UNROLL for (int i = 0; i < k; ++i) left += entered[i] * at(own.ends[k - i], i);
          numbers(&flow[j].leaving)[k] = left += entering[j] * at(own.ends[0], k);
        } else {
          tail = (own.carried + entering[j]) * density;
          left = tail * at(own.leave, k);
        }
        own.carried = tail * at(own.keep, k);
        numbers(&flow[j].tail)[k] = tail, leaving[j] = left;
      }
      for (int to = 0; to < states; ++to) {
        double total = kTrace;
        for (int j = 0; j < states; ++j) total += leaving[j] * at(matrix_[j * states + to], k);
        entering[to] = total;
      }
    }
    std::copy_n(entering, Size, entering_.data());
  }

  // The reverse of follow(). `by_end` is the derivative by mass that leaves for good.
  template <int Size, bool Aged>
  __attribute__((noinline)) void follow_adjoint(const Flow* flow, const Eight& by_end) {
    const int states = Size ? Size : states_;
    double registers[2][Size + 1];
    double *entering = Size ? registers[0] : entering_.data(), *leaving = Size ? registers[1] : leaving_.data();
    std::copy_n(entering_.data(), Size, entering);
    HSMM_UNROLL for (int k = kBlock - 1; k >= 0; --k) {
      for (int j = 0; j < states; ++j) {
        double total = at(by_end, k);
        for (int to = 0; to < states; ++to) total += entering[to] * at(matrix_[j * states + to], k);
        leaving[j] = total, numbers(&by_next_[j])[k] = entering[j];
      }
      for (int j = 0; j < states; ++j) {
        Stays& own = *stays_[j];
        const double tail = own.by_carried * at(own.keep, k) + leaving[j] * at(own.leave, k);
        numbers(&own.by_leaving)[k] = leaving[j], numbers(&own.by_tail)[k] = tail, numbers(&own.by_kept)[k] = own.by_carried;
        double total = own.by_carried = tail * at(flow[j].density, k);
        if (Aged && own.aged) {
          total = at(own.later, k);
          if (k + own.lag < kBlock) total += at(own.by_tail, k + own.lag) * at(own.merges, k);
          HSMM_UNROLL for (int end = kBlock - 1; end > k; --end) total += at(own.by_leaving, end) * at(own.ends[end - k], k);
          total += leaving[j] * at(own.ends[0], k);
        }
        numbers(&own.by_entering)[k] = entering[j] = total;
      }
    }
    std::copy_n(entering, Size, entering_.data());
  }

  static HSMM_INLINE double at(const Eight& lanes, int k) { return numbers(&lanes)[k]; }

  const hsmm_model& model_;
  const hsmm_gradient& gradient_;
  const int states_;
  const bool aged_;
  Emissions emissions_;
  Moves& moves_;
  std::vector<std::unique_ptr<Stays>> stays_;
  Flow* flows_;                   // [blocks][states]
  std::vector<Eight> matrix_;     // [from][to] for the move after each step of the block
  std::vector<Eight> counts_;     // of those moves
  std::vector<Eight> by_state_;   // log densities on the way forward, and probabilities on the way back
  std::vector<Eight> by_next_;    // the derivative by the mass that enters after each step
  std::vector<double> entering_;  // the mass that enters between blocks; on the way back, the derivative by it
  std::vector<double> leaving_, staying_;
  Eight log_scale_ = 0;
  Scale scale_;
};

}  // namespace hsmm
