"""Checks the kernel's parameters against the data."""

from dataclasses import dataclass
from typing import Any

from catebounds._input import options
from catebounds._input.study import Study, means_all
from catebounds._storage.records import record
from catebounds._types import PerArm, Support


@record("kernel settings")
@dataclass(frozen=True)
class KernelSettings:
    """The parameters as they were at `fit`."""

    bandwidth: str | PerArm
    kernel: str
    support: Support
    balanced: bool
    named: bool = False  # whether the user chose the modifiers

    @property
    def is_rule(self) -> bool:
        """Whether the bandwidths come from the data."""
        return isinstance(self.bandwidth, str)


def read_settings(parameters: dict[str, Any], study: Study) -> KernelSettings:
    """Validate the result of `get_params`."""
    schema = study.schema
    smooth = [j for j in schema.modifiers if not schema.fields[j].levels]
    names = [schema.fields[j].name for j in smooth]
    bandwidth, support = parameters["bandwidth"], parameters["support"]
    if isinstance(bandwidth, str):
        rule = options.read_choice(bandwidth, "bandwidth", [*options.BANDWIDTH_RULES, "auto"])
        bandwidth = "loo" if rule == "auto" else rule
    else:
        bandwidth = options.read_bandwidth(bandwidth, len(smooth))
    if support is not None:
        support = options.read_support(support, study.covariates[:, smooth], study.weight, names)
    return KernelSettings(
        bandwidth,
        options.read_kernel(parameters["kernel"]),
        support or (),
        options.read_flag(parameters["balanced"], "balanced"),
        not means_all(parameters["effect_modifiers"], schema.columns),
    )
