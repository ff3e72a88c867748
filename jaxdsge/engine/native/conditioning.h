// Conditioning on some normal variables, one after another. With their covariance F = L D L',
//
//     news = L^-1 [F B],    slopes = D^-1 news,    B' F^-1 B = slopes' news   (in B's columns).
//
// Dividing by variances, not twice by their roots, gives a state that is observed directly a slope of
// exactly 1. Otherwise the rounding error of a wide start would stay in its variance.
#pragma once

#include "matrix.h"

namespace jaxdsge {

using Observed = Span<const bool>;

// A variable that is not observed has rows of zeros, a variance of 1 and a precision of 0.
struct Conditioning {
  Conditioning() = default;
  explicit Conditioning(const Matrix& room_for_slopes)
      : slopes(room_for_slopes),
        variances(uninitialised(1, slopes.rows)),
        precisions(uninitialised(1, slopes.rows)) {}

  Matrix slopes;  // only from the diagonal on
  Matrix variances;
  Matrix precisions;
};

// Turns `rows`, which are [F B] and no block of another matrix, into the news.
void condition(const Conditioning& out, Matrix rows, Observed observed);

// L^-1
Matrix decorrelation(const Conditioning& conditioning);

// F^-1, with zeros for the variables that are not observed.
Matrix precision_matrix(const Conditioning& conditioning, const Matrix& decorrelate);

double log_determinant(const Conditioning& conditioning);

struct JointNormal {
  Matrix mean;
  Matrix cov;
};

// Sets `states` to their law given the `m` series in `data`, and gives the log density of those.
double condition_on(const double* data, int m, const JointNormal& joint, const JointNormal& states);

}  // namespace jaxdsge
