"""The exceptions that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class RamarkError(ValueError):
    """Bad input. The message names the cause and, where there is one, the remedy."""


class TableError(RamarkError):
    """A table is missing, cannot be read or written, or is not fit for what was asked."""


class RegistryError(RamarkError):
    """A registry is missing or damaged, or refuses a change or a name."""


class SecretError(RamarkError):
    """The secret is missing or malformed, or is not the registry's."""


class ModelError(RamarkError):
    """A model file is missing, corrupt, or of a later format."""


class OutputExistsError(RamarkError):
    """The output is already there, and nothing was changed."""


@contextmanager
def raised_as(kind: type[RamarkError]) -> Iterator[None]:
    """Raise storage's errors, which are a table's, as the `kind` that fits what the file was for."""
    try:
        yield
    except RamarkError as error:
        if type(error) not in (RamarkError, TableError):
            raise
        raise kind(*error.args) from error.__cause__
