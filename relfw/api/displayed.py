"""How an answer shows itself in a terminal and in a notebook."""

from abc import ABC, abstractmethod

from relfw.views.summary import Summary


class Displayed(ABC):
    @abstractmethod
    def summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return self.summary().text()

    def _repr_html_(self) -> str:
        return self.summary().html()
