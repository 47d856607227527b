"""What a model offers where its configuration is a file of its own, and a choice that a workshop makes."""

from typing import Any

import equinox as eqx

from jaxassess.engine.types import Data


class Configured(eqx.Module):
    """For `init`, `compare`, and the files of a result."""

    def configuration_source(self, data: Data) -> str:
        """The path of the file that it takes its settings from, or "none"."""
        raise NotImplementedError

    def whole_configuration(self, data: Data) -> dict[str, Any]:
        """The settings in use with their defaults written out. Given these, the model needs no such file."""
        raise NotImplementedError

    def configuration_files(self, data: Data) -> dict[str, str]:
        """The text of each file, by name, from which the model can be had again."""
        raise NotImplementedError
