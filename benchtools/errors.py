"""The exceptions that users see. Each message names the thing, the cause and the way out."""

import contextlib
from collections.abc import Iterator
from typing import Any


class BenchtoolsError(Exception):
    """Base of every error that benchtools raises on purpose."""

    exit_status = 3
    result: Any = None
    """The partial `RunResult`, if the error ended a run that already had a folder."""
    warnings: tuple[Any, ...] = ()
    """What was changed on the instruments, if the error came before there was a run to tell it."""


class InputError(BenchtoolsError):
    """Bad input, or a plan that was refused."""

    exit_status = 2


class FieldError(InputError):
    """Bad input in one field of a form, which the page marks."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


@contextlib.contextmanager
def in_field(field: str) -> Iterator[None]:
    """Put any bad input within the block down to this field."""
    try:
        yield
    except FieldError:
        raise
    except (InputError, ValueError) as error:
        raise FieldError(field, str(error)) from None


class BenchError(BenchtoolsError):
    """A fault of an instrument, the cabling or the disk."""


class InstrumentError(BenchError):
    """An instrument did not do as it was told. Making its state known again may cure it."""


class LinkError(InstrumentError):
    """No reply, or one that makes no sense."""


class RejectedError(InstrumentError):
    """The instrument answered, and reported an error or another setting than the one sent."""


class UnknownInstrumentError(BenchError):
    """No profile fits an instrument's identity."""


class NoToneError(BenchError):
    """A probe found no tone, or one so weak that a cable may be loose."""


class RfStillOnError(BenchError):
    """A source could not be confirmed off."""

    names: tuple[str, ...] = ()
    """Of those that could not."""


class OnTimeError(BenchtoolsError):
    """The procedure's `max_on_time` ran out before the plan did."""

    exit_status = 4


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or a termination signal ended the job."""

    exit_status = 130
    result: Any = None
    warnings: tuple[Any, ...] = ()


def in_words(error: Exception) -> str:
    """Give what a user is told of any error."""
    if isinstance(error, BenchtoolsError):
        return str(error)
    if isinstance(error, OSError):
        return (
            f"Cannot use {error.filename or 'a file'}: {error.strerror}. Check the path, and close it in other"
            " programs."
        )
    return f"Internal error: {error!r}. Please report it; BENCHTOOLS_DEBUG=1 shows where."
