"""What the jobs of all tasks have in common. Imports no JAX, so refusals are quick."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from otfsjax._base.grid import Grid
from otfsjax._base.settings import select_options
from otfsjax._base.types import Options, Settings
from otfsjax._engine.checkpoints import Checkpoints
from otfsjax._scenario.scenario import Scenario


class Job(ABC):
    """One task with all its settings, checked."""

    task: ClassVar[str]
    keywords: ClassVar[type]  # a dataclass whose fields are the keywords of its public function

    if TYPE_CHECKING:

        @property
        def scenario(self) -> Scenario: ...

    @classmethod
    @abstractmethod
    def of(cls, subject: Any, grid: Grid, /, **options: Any) -> Self:
        """The job for the arguments of its public function: a scheme or Q, a grid, keywords."""

    @classmethod
    def check_options(cls, options: Options) -> Options:
        """The options that are set, once each is known to be one of the task's."""
        return select_options(f"task={cls.task}", cls.keywords, options)

    @abstractmethod
    def settings(self) -> Settings:
        """All settings that decide the result's numbers."""

    # A job that needs no channel has no scenario, and overrides these two.

    def describe_inputs(self) -> list[str]:
        """Lines that describe the channel and the scheme in a run's summary."""
        return self.scenario.describe_inputs()

    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.scenario.machine, self.settings())


# A result's variables by name, each with its dimensions.
Variables = dict[str, tuple[str | tuple[str, ...], ArrayLike]]


def axes_of(scenario: Scenario) -> Variables:
    """The coordinates that most results have."""
    return {
        "snr_db": ("snr_db", np.array(scenario.budget.snr_db)),
        "user": ("user", np.arange(scenario.scheme.Q)),
    }
