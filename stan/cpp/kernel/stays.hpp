// One state as the varying pass sees it: what becomes, within a block of steps, of the mass that enters it.
//
// Every pack here has a step to a lane. Mass leaves from stays of a known age, or from the tail, which the pass
// follows step by step. From a recording's last step on, all mass leaves and none moves to another state.
#pragma once

#include "scaling.hpp"
#include "sets.hpp"
#include "transpose.hpp"

namespace hsmm {

struct Block {
  const Recording& recording;
  Index number;  // within the recording
  bool last;
  int count;  // of steps

  Index first() const { return recording.first + number * kBlock; }
  // 1 at the steps that have a next one, and otherwise 0.
  HSMM_INLINE Eight going() const { return last ? Eight::if_less(lane_numbers(), count - 1, 1, 0) : Eight(1); }
};

// What the backward pass needs of a state's block. The masses in and arriving at the tail include each step's emission.
// A state without ages uses the first two alone, and one with a tabulated dwell has no tail here.
struct Flow {
  Eight density, tail, entering, leaving, arriving;
};

class Stays {
 public:
  virtual ~Stays() = default;

  // Sets `carried`, and returns the mass that enters at the recording's first step.
  virtual double begin(const Recording& recording, Scale& scale) = 0;
  // Sets `older`, `arriving` and `exposure`, and adds a rough total of the earlier blocks' stays to `mass`. `fresh` is
  // the mass that is entering any state or is in any tail.
  virtual void open(const Block&, double /*fresh*/, double& /*mass*/) {}
  // Sets `leave` and `keep`, and `ends` and `merges` from `emitted`.
  virtual void describe(const Block& block) = 0;
  // Takes over the stays that began in the block. After the last, it sets `beyond`.
  virtual void close(const Block&, const Flow&) {}

  // Turns back, given the derivative by the mass that is left at the end.
  virtual void end_adjoint(const Block& /*last*/, double /*reciprocal*/) {}
  // The reverse of close(), which sets `later`.
  virtual void close_adjoint(const Block&) {}
  // The reverse of describe() and open(), from the derivatives below.
  virtual void open_adjoint(const Block& block, const Flow& flow) = 0;
  // The reverse of begin(), given the probability that a stay began at the first step.
  virtual void begin_adjoint(const Recording& recording, double entered) = 0;
  virtual void add_gradient(Scale& scale) = 0;

  // Sets `emitted` and `so_far`.
  HSMM_INLINE void multiply(const Eight& density) {
    Eight ahead = emitted[0] = density;
    HSMM_UNROLL for (int n = 1; n < kBlock; ++n) emitted[n] = emitted[n - 1] * (ahead = shifted<1>(ahead, 1));
    so_far = density * shifted<-1>(density, 1);
    so_far *= shifted<-2>(so_far, 1);
    so_far *= shifted<-4>(so_far, 1);
  }

  // By the step at which a stay of this block begins, for each unit of mass.
  Eight emitted[kBlock];   // [n] the product of the densities up to n steps later, or to the end of the block
  Eight ends[kBlock] = {};  // [n] what leaves n steps later
  Eight merges = 0;         // what joins the tail `lag` steps later
  Eight later = 0;          // the derivative through all that happens after the block

  // By step.
  Eight so_far;                       // the product of the block's densities
  Eight older = 0, arriving = 0;      // what leaves, and what joins the tail, of earlier blocks' stays, before emissions
  Eight leave = 0, keep = 0;          // the tail's hazard, and one minus it
  Eight by_entering, by_leaving, by_tail, by_kept;  // derivatives; the last by the tail that is kept for the next step

  bool aged = false;  // whether it has more than a tail
  bool made_faint = false;
  int lag = kBlock;
  double carried = 0, by_carried = 0;  // the tail between blocks, and the derivative by it
  double exposure = 0, floor = 0;      // the most that underflow can take from a step, before and after rescaling
  double beyond = 0;                   // what is still to leave after the last block

 protected:
  // The probabilities of leaving the tail at each step, and of staying in it.
  HSMM_INLINE Eight left(const Block& block, const Flow& flow) const { return flow.tail * leave * by_leaving * block.going(); }
  HSMM_INLINE Eight stayed(const Flow& flow) const { return flow.tail * keep * by_kept; }
};

}  // namespace hsmm
