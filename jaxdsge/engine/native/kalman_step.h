// One period of the filter. From states of covariance P, the series and the next states have the covariance
//
//     noise + loading P loading' = [[F, G], [G', H]],
//
// and the update is the Schur complement H - G' K, with the gain K = F^-1 G.
#pragma once

#include "kalman.h"
#include "sparse_rows.h"

namespace jaxdsge {

class KalmanFilter {
 public:
  explicit KalmanFilter(const FilterProblem& problem)
      : problem_(problem),
        m_(problem.series),
        n_(problem.states),
        sparse_loading_(m_ + n_, n_),
        by_state_(uninitialised(n_, m_ + n_)),
        moved_(uninitialised(n_ + problem.means.rows(), m_ + n_)),
        news_(uninitialised(m_, m_ + n_)) {}

  Matrix first_moments() const { return stacked({problem_.cov.value, problem_.means.value}).value; }

  // Predicts period t from `moments`.
  void predict(int t, const Matrix& moments) {
    const FilterPhase& phase = problem_.at(t);
    if (loading_.data != phase.loading.value.data) {
      loading_ = phase.loading.value;
      sparse_loading_.set(loading_);
      transpose(by_state_, loading_);
    }
    if (sparse_loading_.skips_zeros()) {
      const Scratch scratch;
      const Matrix with_states = uninitialised(m_ + n_, n_);
      sparse_loading_.multiply_rows(with_states, Matrix(), 0, moments.row_block(0, n_));
      transpose(moved_, with_states);
      multiply(joint_means(), Matrix(), moments.row_block(n_, moments.rows - n_), by_state_);
    } else {
      multiply(moved_, Matrix(), moments, by_state_);
    }
    add(moved_.row_block(n_, 1), problem_.offsets.value.row_block(t, 1));
    sparse_loading_.multiply_rows(news_, phase.noise_cov.value, 0, moved_.row_block(0, n_));
  }

  // These three are for between `predict` and `update`.
  Matrix joint_means() const { return moved_.row_block(n_, moved_.rows - n_); }
  Matrix joint_cov(int t) const {
    return plus_product(problem_.at(t).noise_cov.value, loading_, moved_.row_block(0, n_), 1,
                        Shape::kSymmetric);
  }
  double standardised_error(int series) const {
    return -moved_(n_, series) / std::sqrt(news_(series, series));
  }

  // Sets `next` to the moments given period t too. It may be the matrix that was predicted from.
  void update(int t, const Conditioning& conditioning, const Matrix& errors, const Matrix& next) const {
    const Matrix cov = next.row_block(0, n_);
    const Matrix means = moved_.row_block(n_, errors.rows);
    condition(conditioning, news_, problem_.observed_at(t));
    sparse_loading_.multiply_rows(cov, problem_.at(t).noise_cov.value.block(m_, m_, n_, n_), m_,
                                  moved_.block(0, m_, n_, n_), Shape::kLower);
    update_means(conditioning, means, errors);
    multiply(cov, cov, tr(conditioning.slopes.col_block(m_, n_)), news_.col_block(m_, n_), -1,
             Shape::kSymmetric);
    copy(next.row_block(n_, errors.rows), means.col_block(m_, n_));
  }

 private:
  const FilterProblem& problem_;
  int m_;
  int n_;
  Matrix loading_;
  SparseRows sparse_loading_;
  Matrix by_state_;  // the loading's transpose
  Matrix moved_;
  Matrix news_;
};

}  // namespace jaxdsge
