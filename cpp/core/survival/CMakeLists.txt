# The sums over time that censored outcomes need.
