// Why a computation failed. The numbers are those of `jaxdsge.Status`.
#pragma once

namespace jaxdsge {

enum class Status {
  kOk = 0,
  kIndeterminate = 1,
  kNoStableSolution = 2,
  kSingularEquations = 3,
  kNotConverged = 4,
  kNotFinite = 5,
  kNoSteadyState = 6,
  kInvalidCovariance = 7,
  kUnitRoot = 8,
  kSingularForecast = 9,
  kNoConsistentRegimes = 10,
  kRegimeCycle = 11,
  kEndlessSpell = 12,
  kUnsettledRegimes = 13,
  kNearBound = 14,
  kBeyondBound = 15,
};

inline Status first_failure(Status first, Status second) { return first != Status::kOk ? first : second; }

}  // namespace jaxdsge
