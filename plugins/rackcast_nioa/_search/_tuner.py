"""NiOA as a rackcast tuner."""

from collections.abc import Mapping

from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler

from rackcast.tuning import SamplerTuner

from ._sampler import NiOASampler, Variant


class NiOATuner(SamplerTuner):
    """`NiOASampler`, paced to the study's number of trials.

    The trials of a round may run in parallel, with the same result as one by one. The published variant is serial.

    Parameters
    ----------
    variant : {"mended", "published"}, default="mended"
        `"published"` is the search in the code of the write-up's author. It is no better than random.
    agents : int, default=6
        The size of the population, and so the number of trials in a round.
    candidates : int, default=8
        How many moves an agent of the mended variant weighs before it spends a trial on one.
    """

    variant: Variant = "mended"
    agents: int = 6
    candidates: int = 8

    def __post_init__(self) -> None:
        self._paced_to(1)  # Refuses bad settings now, and not when a study starts.

    @property
    def ready(self) -> bool:
        """Whether every trial that the next move depends on was told."""
        needed = self.asked if self.variant == "published" else self.asked - self.asked % self.agents
        return all(number in self.losses for number in range(needed))

    @property
    def _movable(self) -> Mapping[str, BaseDistribution]:
        """The published search keeps its repeats. A study trains none of them twice."""
        return {} if self.variant == "published" else self.space

    def _new_sampler(self) -> BaseSampler:
        return self._paced_to(self.trials)

    def _paced_to(self, trials: int) -> NiOASampler:
        return NiOASampler(
            seed=self.seed, variant=self.variant, agents=self.agents, trials=trials, candidates=self.candidates
        )
