"""The method of Kallus, Mao and Zhou (2019): bandwidths, bounds and the bootstrap."""
