#include "survival/walk.hpp"

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "data/limits.hpp"

namespace catebounds::survival {
namespace {

void check_hazard(const Hazard& hazard, std::size_t steps) {
  const auto is_inside = [&](double place) {
    return place >= 0 && place + 1 <= static_cast<double>(hazard.knots);
  };
  require(std::all_of(hazard.place, hazard.place + steps, is_inside), "a step is beyond the knots");
}

}  // namespace

void Risk::check(const std::int64_t* rows, std::size_t count) const {
  require(follow_up.steps > 0 && !causes.empty() && cause <= causes.size(), "no such cause");
  for (const Hazard& hazard : causes) check_hazard(hazard, follow_up.steps);
  check_hazard(censoring, follow_up.steps);
  const auto is_inside = [&](std::int64_t row) {
    return row >= 0 && static_cast<std::size_t>(row) < follow_up.rows;
  };
  require(std::all_of(rows, rows + count, is_inside), "a row is out of range");
}

void check_moments(const std::vector<Moment>& moments, std::size_t steps) {
  for (std::size_t t = 0; t < moments.size(); ++t) {
    require(moments[t].step < steps, "a time is beyond the grid");
    require(t == 0 ||
                (moments[t - 1].step <= moments[t].step && moments[t - 1].time <= moments[t].time),
            "times must be in order");
  }
}

Walk::Walk(const Risk& risk) : risk_(risk) {
  for (const Hazard& hazard : risk.causes) processes_.push_back(&hazard);
  processes_.push_back(&risk.censoring);
  for (const Hazard* hazard : processes_) relative_.emplace_back(hazard->knots);
}

void Walk::start(const std::int64_t* rows, std::size_t count, std::size_t begin, std::size_t end) {
  const FollowUp& seen = risk_.follow_up;
  count_ = count;
  begin_ = begin;
  end_ = end;
  step_ = 0;
  for (std::size_t p = 0; p < processes_.size(); ++p) {
    const std::size_t knots = processes_[p]->knots;
    for (std::size_t i = 0; i < count; ++i) {
      const double* row = processes_[p]->relative + static_cast<std::size_t>(rows[i]) * knots;
      for (std::size_t j = 0; j < knots; ++j) relative_[p][j][i] = row[j];
    }
  }
  first_leaver_.assign(seen.steps, kWalked);
  for (std::size_t i = begin; i < end; ++i) {
    const auto cause = static_cast<std::size_t>(seen.cause[rows[i]]);
    const auto last = static_cast<std::size_t>(seen.last[rows[i]]);
    time_[i] = seen.time[rows[i]];
    is_counted_[i] = cause != 0 && (risk_.cause == 0 || cause == risk_.cause);
    is_censored_[i] = cause == 0;
    if (last < seen.steps) next_leaver_[i] = std::exchange(first_leaver_[last], i);
  }
  for (Lane* lane : {&m_, &z_, &modelled_}) lane->fill(0);
  for (Lane* lane : {&alive_, &followed_}) lane->fill(1);
  enter();
}

void Walk::advance_to(std::size_t step) {
  while (step_ < step) {
    leave();
    ++step_;
    enter();
  }
}

Walk::Odds Walk::odds(std::size_t process) const {
  const Hazard& hazard = *processes_[process];
  const auto below = static_cast<std::size_t>(hazard.place[step_]);
  const double part = hazard.place[step_] - static_cast<double>(below);
  return {hazard.baseline[step_] * (1 - part), hazard.baseline[step_] * part,
          relative_[process][below].data(), relative_[process][below + (part > 0)].data()};
}

// The causes are multinomial: each has the chance odds / (1 + all the odds).
void Walk::enter() {
  const Odds first = odds(0);
  for (std::size_t i = 0; i < count_; ++i) hazard_[i] = first[i];
  for (std::size_t c = 1; c < risk_.causes.size(); ++c) {
    const Odds more = odds(c);
    for (std::size_t i = 0; i < count_; ++i) hazard_[i] += more[i];
  }
  for (std::size_t i = 0; i < count_; ++i) {
    survives_[i] = 1 / (1 + hazard_[i]);
    hazard_[i] *= survives_[i];
  }
  if (risk_.cause == 0 || risk_.causes.size() == 1) return;
  const Odds counted = odds(risk_.cause - 1);
  for (std::size_t i = 0; i < count_; ++i) hazard_[i] = counted[i] * survives_[i];
}

void Walk::leave() {
  for (std::size_t i = 0; i < count_; ++i) {
    m_[i] += alive_[i] * hazard_[i];
    alive_[i] *= survives_[i];
  }
  // Those who stay take over the weight of those who are censored.
  const Odds censoring = odds(risk_.causes.size());
  const double most = risk_.most_weight;
  Lane before;
  for (std::size_t i = begin_; i < end_; ++i) {
    before[i] = followed_[i];
    const double grown = before[i] * (1 + censoring[i]);
    followed_[i] = grown < most ? grown : most;
  }
  for (std::size_t i = first_leaver_[step_]; i < kWalked; i = next_leaver_[i]) {
    if (is_counted_[i]) z_[i] += before[i];
    followed_[i] = 0;
    if (!is_censored_[i]) before[i] = 0;
  }
  for (std::size_t i = begin_; i < end_; ++i) {
    z_[i] += modelled_[i] * hazard_[i];
    modelled_[i] = modelled_[i] * survives_[i] + (before[i] - followed_[i]);
  }
}

void Walk::interpolate(double share, Lane& m, Lane& z) const {
  for (std::size_t i = 0; i < count_; ++i) m[i] = m_[i] + alive_[i] * (share * hazard_[i]);
  for (std::size_t i = begin_; i < end_; ++i) z[i] = z_[i] + modelled_[i] * (share * hazard_[i]);
}

void Walk::read(const Moment& moment, Lane& m, Lane& z) const {
  interpolate(moment.share, m, z);
  for (std::size_t i = first_leaver_[step_]; i < kWalked; i = next_leaver_[i]) {
    if (is_counted_[i] && time_[i] <= moment.time) z[i] += followed_[i];
  }
}

void Walk::average(double since, const Moment& moment, Lane& m, Lane& z) const {
  interpolate(moment.share, m, z);
  for (std::size_t i = first_leaver_[step_]; i < kWalked; i = next_leaver_[i]) {
    if (is_counted_[i] && time_[i] < moment.time)
      z[i] += followed_[i] * (moment.time - time_[i]) / (moment.time - since);
  }
}

}  // namespace catebounds::survival
