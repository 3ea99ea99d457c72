"""The base of the time series models as the engine sees them: the built-in ones, and a user's BlockModel."""

from abc import abstractmethod
from dataclasses import dataclass

from simsweep.code.packed import Packed
from simsweep.code.signatures import Signature
from simsweep.code.source import Function
from simsweep.core.errors import InputError
from simsweep.timeseries.models.family import Family


@dataclass(frozen=True, kw_only=True, eq=False)
class TimeSeriesModelFunction(Function):
    """A model that generates data, and also has a family that the built-in methods can fit."""

    @property
    @abstractmethod
    def family(self) -> Family: ...

    @property
    @abstractmethod
    def packed_family(self) -> Packed:
        """How a fit process loads the family."""

    @property
    def may_give_counts(self) -> bool:
        """False only if the model's data are known not to be counts."""
        return True

    def check_takes_setup(self, signature: Signature) -> None:
        raise InputError(
            f"the model {self.name} cannot take a setup: only a function of your own can. Remove it."
        )


def family_of_model(model: Function | None) -> Family | None:
    """Return the model's family, or None for a plain function, which has none."""
    return model.family if isinstance(model, TimeSeriesModelFunction) else None
