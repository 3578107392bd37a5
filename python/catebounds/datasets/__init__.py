"""The simulations of Kallus, Mao and Zhou (2019), with their true effects and population bounds."""

from catebounds.datasets._simulation import Simulation, make_appendix, make_main, make_pcate

__all__ = ["Simulation", "make_appendix", "make_main", "make_pcate"]
