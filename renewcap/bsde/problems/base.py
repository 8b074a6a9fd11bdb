"""A problem as a config names it: validated parameters that build an `FBSDE`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from renewcap._utils.schema import Integer, Schema
from renewcap.bsde.problem import FBSDE, JumpFBSDE
from renewcap.errors import InputError
from renewcap.training.targets import TARGET, Target, instantiate, locate, name_of

if TYPE_CHECKING:
    from torch import Tensor

Dimension = Annotated[Integer, Field(ge=1, le=10_000)]


class Problem(Schema):
    """A subclass has the fields `name`, `x0` and `horizon`, and a method for each callable of its `FBSDE`."""

    @property
    def label(self) -> str:
        """What results and reports call the problem."""
        return str(self.describe()["name"])

    @property
    def code(self) -> Any:
        """The function or class that makes the problem, if it is the user's own."""
        return None

    def describe(self) -> dict[str, Any]:
        """The problem's keys, as config.yaml stores them."""
        return self.model_dump(mode="json")

    def build(self) -> FBSDE | JumpFBSDE:
        """The problem as an `FBSDE`, without its known answers, which may take a while to compute."""
        names = FBSDE.__dataclass_fields__.keys() - {"x0", "reference", "exact"}
        fields = {name: getattr(self, name) for name in names if hasattr(self, name)}
        return FBSDE(x0=self.initial_state(), **fields)

    def initial_state(self) -> list[float]:
        """The field `x0`, in each of `dim` coordinates."""
        fields = self.describe()
        return [fields["x0"]] * fields.get("dim", 1)

    def reference(self) -> float | None:
        """Y(0) by an independent method, for reports. The solver never sees it."""
        return None

    def exact(self, t: Tensor, x: Tensor) -> Tensor | None:
        """u(t, x) by an independent method, for reports."""
        return None

    def has_defaults(self) -> bool:
        """Whether every parameter is the standard one, for which a published value holds."""
        return self.describe() == type(self)().describe()


class OwnProblem(Problem):
    """A user's problem: `problem._target_` names an `FBSDE`, or what makes one from the other keys."""

    spec: Target

    @property
    def label(self) -> str:
        assert self.spec is not None
        return name_of(self.spec[TARGET])

    @property
    def code(self) -> Any:
        assert self.spec is not None
        return locate("problem", self.spec[TARGET])

    def describe(self) -> dict[str, Any]:
        return self.model_dump()["spec"]

    def build(self) -> FBSDE | JumpFBSDE:
        assert self.spec is not None
        made = instantiate("problem", self.spec)
        if not isinstance(made, FBSDE | JumpFBSDE):
            raise InputError(
                f"problem.{TARGET} = {self.label} gave a {type(made).__name__}; it must give a renewcap.FBSDE"
            )
        return made
