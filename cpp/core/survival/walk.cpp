#include "survival/walk.hpp"

#include <algorithm>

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
  std::size_t knots = risk.censoring.knots;
  for (const Hazard& hazard : risk.causes) knots += hazard.knots;
  relative_.resize(knots);
}

void Walk::start(const std::int64_t* rows, std::size_t count) {
  const FollowUp& seen = risk_.follow_up;
  count_ = count;
  step_ = 0;
  for (std::size_t i = 0; i < count; ++i) {
    const auto row = static_cast<std::size_t>(rows[i]);
    const auto cause = static_cast<std::size_t>(seen.cause[row]);
    std::size_t lane = 0;
    const auto gather = [&](const Hazard& hazard) {
      for (std::size_t j = 0; j < hazard.knots; ++j)
        relative_[lane++][i] = hazard.relative[row * hazard.knots + j];
    };
    for (const Hazard& hazard : risk_.causes) gather(hazard);
    gather(risk_.censoring);
    time_[i] = seen.time[row];
    last_[i] = static_cast<double>(seen.last[row]);
    is_counted_[i] = cause != 0 && (risk_.cause == 0 || cause == risk_.cause);
    is_censored_[i] = cause == 0;
    m_[i] = z_[i] = modelled_[i] = 0;
    alive_[i] = followed_[i] = inverse_chance_[i] = 1;
  }
  enter();
}

void Walk::advance_to(std::size_t step) {
  while (step_ < step) {
    leave();
    ++step_;
    enter();
  }
}

void Walk::add_odds(const Hazard& hazard, std::size_t first, Lane& odds) const {
  const auto below = static_cast<std::size_t>(hazard.place[step_]);
  const double part = hazard.place[step_] - static_cast<double>(below);
  const double left = hazard.baseline[step_] * (1 - part), right = hazard.baseline[step_] * part;
  const Lane &a = relative_[first + below], &b = relative_[first + below + (part > 0)];
  for (std::size_t i = 0; i < count_; ++i) odds[i] += left * a[i] + right * b[i];
}

// The causes are multinomial: each has the chance odds / (1 + all the odds).
void Walk::enter() {
  Lane counted{}, others{};
  std::size_t first = 0;
  for (std::size_t c = 0; c < risk_.causes.size(); ++c) {
    add_odds(risk_.causes[c], first, risk_.cause == 0 || risk_.cause == c + 1 ? counted : others);
    first += risk_.causes[c].knots;
  }
  const auto step = static_cast<double>(step_);
  for (std::size_t i = 0; i < count_; ++i) {
    survives_[i] = 1 / (1 + counted[i] + others[i]);
    hazard_[i] = counted[i] * survives_[i];
    const double weight = followed_[i] * is_counted_[i];
    jump_[i] = last_[i] == step ? weight : 0.0;
  }
}

void Walk::leave() {
  Lane odds{}, stays;
  add_odds(risk_.censoring, relative_.size() - risk_.censoring.knots, odds);
  const double step = static_cast<double>(step_), most = risk_.most_weight;
  for (std::size_t i = 0; i < count_; ++i) {
    const double grown = inverse_chance_[i] * (1 + odds[i]);
    inverse_chance_[i] = grown < most ? grown : most;
    stays[i] = last_[i] > step ? 1.0 : 0.0;
  }
  for (std::size_t i = 0; i < count_; ++i) {
    m_[i] += alive_[i] * hazard_[i];
    alive_[i] *= survives_[i];
    z_[i] += modelled_[i] * hazard_[i] + jump_[i];
    const double alive = followed_[i] * (stays[i] + (1 - stays[i]) * is_censored_[i]);
    followed_[i] = stays[i] * inverse_chance_[i];
    modelled_[i] = modelled_[i] * survives_[i] + (alive - followed_[i]);
  }
}

void Walk::read(const Moment& moment, Lane& m, Lane& z) const {
  const double time = moment.time, share = moment.share;
  for (std::size_t i = 0; i < count_; ++i) {
    const double hazard = share * hazard_[i], jump = jump_[i];
    m[i] = m_[i] + alive_[i] * hazard;
    z[i] = z_[i] + (modelled_[i] * hazard + (time_[i] <= time ? jump : 0.0));
  }
}

void Walk::average(double begin, const Moment& moment, Lane& m, Lane& z) const {
  const double end = moment.time, share = moment.share, inverse = 1 / (end - begin);
  for (std::size_t i = 0; i < count_; ++i) {
    const double hazard = share * hazard_[i], since = std::max(end - time_[i], 0.0);
    m[i] = m_[i] + alive_[i] * hazard;
    z[i] = z_[i] + (modelled_[i] * hazard + jump_[i] * since * inverse);
  }
}

}  // namespace catebounds::survival
