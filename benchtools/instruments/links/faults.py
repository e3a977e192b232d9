"""From a back end's exception to a message that names the likely cause."""

import re

from pyvisa import constants

from benchtools.instruments.links.address import Address
from benchtools.instruments.links.gpib import AdapterError
from benchtools.instruments.links.port import is_timeout

_BACK_ENDS = {
    "USB": 'install the usb extra (pip install ".[usb]" in the benchtools folder)',
    "GPIB": 'install the adapter\'s driver and the gpib extra (pip install ".[gpib]" in the benchtools folder), name a'
    " Prologix as adapter under [visa]",
}
_VENDOR = 'or use a vendor\'s VISA with library = "@ivi" under [visa] in the bench file'
_ONE_CONNECTION = "that no other program is connected to it"
_BUSY = re.compile(r"(?i)busy|exclusively lock|multiple access|PermissionError|access is denied|sharing violation")
_FORBIDDEN = re.compile(r"(?i)\[Errno 13\]")
_ABSENT = re.compile(r"(?i)no such (file|device)|FileNotFoundError|RSRC_NFOUND")


def _in_words(error: BaseException) -> str:
    text = " ".join(str(error).split())
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    # pyvisa-py gives VISA's code for a timeout as a bare number, on Windows also for a refusal.
    if is_timeout(error) or re.search(f"{int(constants.StatusCode.error_timeout)}|error_timeout|RSRC_NFOUND", text):
        return "nothing answers there"
    if re.search("(?i)getaddrinfo|name or service|name resolution", text):
        return "there is no host of that name"
    return text or type(error).__name__


def _port_trouble(address: Address, error: BaseException) -> str | None:
    """Explain why a serial port cannot be had."""
    if address.is_serial and address.kind != "SOCKET":
        for pattern, words in (
            (_BUSY, "the port is busy. Close the program that has it open, such as a terminal."),
            (_FORBIDDEN, "you may not use the port. Join the group that owns it, usually dialout."),
            (_ABSENT, "there is no such port. Check its number, and that its USB adapter is plugged in."),
        ):
            if pattern.search(str(error)):
                return words
    return None


def unreachable(who: str, address: Address, error: BaseException) -> str:
    if isinstance(error, AdapterError):
        return unreachable(f"the adapter {address.adapter}", address.of_adapter(), error.__cause__ or error)
    if address.kind in _BACK_ENDS and re.search("(?i)install|backend", str(error)):
        return f"{who} needs a {address.kind} back end, and there is none: {_BACK_ENDS[address.kind]}, {_VENDOR}."
    advice = f"{_in_words(error)}. Check the address, that it is on, and {_ONE_CONNECTION}."
    return f"Cannot reach {who}: {_port_trouble(address, error) or advice}"


def first_contact_advice(address: Address) -> str:
    """For an instrument that has never answered."""
    if address.is_serial:
        return (
            f"Most likely it is not set to {address.line_baud_rate} baud: make baud_rate in the bench file agree with"
            " it, and then parity, flow_control and termination. Check for a null-modem cable too."
        )
    if address.is_gpib:
        adapter = f", and that the adapter is at {address.adapter} and free" if address.is_on_adapter else ""
        return f"Check its power, its GPIB address and its cable{adapter}."
    return f"Check its power and its cable, and {_ONE_CONNECTION}."


def failed(who: str, address: Address, error: Exception, message: str, timeout_s: float, has_answered: bool) -> str:
    if isinstance(error, ConnectionRefusedError | AdapterError) or _port_trouble(address, error):
        return unreachable(who, address, error)
    cause = f"did not answer within {timeout_s:.3g} s" if is_timeout(error) else f"lost its link ({_in_words(error)})"
    advice = "Check its power and its cable." if has_answered else first_contact_advice(address)
    if message == "*IDN?" and not has_answered:
        advice += " If it does not speak SCPI, name its driver in the bench file."
    return f"{who} {cause}, at '{message[:60]}'. {advice}"
