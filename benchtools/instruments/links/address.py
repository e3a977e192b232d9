"""Where an instrument is, and how its line is set up."""

import re
from dataclasses import dataclass, replace

import pyvisa

from benchtools.errors import InputError

_ENDINGS = {"LF": b"\n", "CR": b"\r", "CRLF": b"\r\n"}
_USUAL_BAUD_RATE = 9600  # VISA's default
_ADAPTER_BAUD_RATE = 115200
_SLOWEST_BYTES_PER_S = 1e5  # of a link that is not serial
_ON_LAN = re.compile(r"(?i)PRLGX-TCPIP\d*::([^:]+)(?:::(\d+))?::INTFC")
_ON_USB = re.compile(r"(?i)PRLGX-ASRL\d*::(?:COM)?(.+)::INTFC")
_ON_BUS = re.compile(r"(?i)GPIB\d*::(\d+)(?:::(\d+))?(?:::INSTR)?")


@dataclass(frozen=True)
class Address:
    resource: str
    library: str = "@py"
    timeout_s: float = 3.0
    baud_rate: int | None = None
    flow_control: str | None = None
    parity: str | None = None
    data_bits: int | None = None
    stop_bits: int | None = None
    termination: str | None = None
    adapter: str | None = None
    """A Prologix, which carries the resource if that is a GPIB one."""
    speaks_scpi: bool = True
    """Else nothing is sent that its driver did not write, not even a line's ending."""

    @property
    def kind(self) -> str:
        """`SOCKET`, or else the interface: `TCPIP`, `ASRL`, `GPIB` or `USB`. Empty for an alias."""
        upper = self.resource.upper()
        interfaces = (kind for kind in ("TCPIP", "ASRL", "GPIB", "USB") if upper.startswith(kind))
        return "SOCKET" if upper.endswith("::SOCKET") else next(interfaces, "")

    @property
    def is_serial(self) -> bool:
        """A socket with a baud rate is a serial device server."""
        is_alias = bool(re.fullmatch(r"(?i)COM\d+", self.resource))
        return self.kind == "ASRL" or is_alias or (self.baud_rate is not None and self.kind in ("SOCKET", ""))

    @property
    def is_gpib(self) -> bool:
        """Also behind a LAN gateway."""
        return self.kind == "GPIB" or "::GPIB" in self.resource.upper()

    @property
    def is_on_adapter(self) -> bool:
        return self.adapter is not None and self.kind == "GPIB"

    @property
    def carries_any_byte(self) -> bool:
        return self.flow_control != "xon-xoff" and self.data_bits in (None, 8)

    @property
    def ending(self) -> bytes:
        return _ENDINGS[self.termination or "LF"]

    @property
    def added_ending(self) -> bytes:
        return self.ending if self.speaks_scpi else b""

    @property
    def line_baud_rate(self) -> int:
        return self.baud_rate or _USUAL_BAUD_RATE

    def transfer_s(self, byte_count: int) -> float:
        """Give the longest that so many bytes should take."""
        if not self.is_serial:
            return byte_count / _SLOWEST_BYTES_PER_S
        bits = 1 + (self.data_bits or 8) + (self.parity not in (None, "none")) + (self.stop_bits or 1)
        return byte_count * bits / self.line_baud_rate

    def on_bus(self) -> str:
        """Give the primary and any secondary address, as a Prologix takes them: secondary ones count from 96."""
        if not (match := _ON_BUS.fullmatch(self.resource)):
            raise InputError(f"'{self.resource}' is no instrument on an adapter's bus. Write it as GPIB0::19::INSTR.")
        return match[1] + (f" {96 + int(match[2]) % 96}" if match[2] else "")

    def of_adapter(self) -> "Address":
        """Give the adapter itself, as a plain socket or serial port."""
        plain = Address("", self.library, self.timeout_s)
        if match := _ON_LAN.fullmatch(self.adapter or ""):
            return replace(plain, resource=f"TCPIP::{match[1]}::{match[2] or 1234}::SOCKET")
        if match := _ON_USB.fullmatch(self.adapter or ""):
            return replace(plain, resource=f"ASRL{match[1]}::INSTR", baud_rate=_ADAPTER_BAUD_RATE)
        raise InputError(
            f"visa.adapter = '{self.adapter}' is not an adapter's address. Write it as"
            " PRLGX-TCPIP0::host::1234::INTFC, or for a USB one on COM3 as PRLGX-ASRL0::3::INTFC."
        )


def check_address(name: str, address: Address) -> None:
    """Refuse what is no VISA address, without opening anything. A vendor's library also takes aliases."""
    if address.is_on_adapter:
        address.of_adapter()
        address.on_bus()
    if address.library != "@py":
        return
    resource = address.resource.strip()
    if port := re.fullmatch(r"(?i)(?:ASRL)?(?:\\\\\.\\)?COM(\d+):?(?:::INSTR)?|(/dev/\S+?)(?:::INSTR)?", resource):
        raise InputError(f"{name}: '{resource}' is a serial port's name. Write it as ASRL{port[1] or port[2]}::INSTR.")
    if resource.upper().startswith("PRLGX"):
        raise InputError(
            f"{name}: '{resource}' is an adapter. Name it as adapter under [visa], and the instrument as"
            " GPIB0::19::INSTR."
        )
    try:
        pyvisa.rname.parse_resource_name(address.resource)
    except pyvisa.rname.InvalidResourceName as error:
        raise InputError(
            f"{name}: '{address.resource}' is not a VISA address. Write it as TCPIP::host::5025::SOCKET,"
            " TCPIP::host::INSTR, USB0::...::INSTR, ASRL3::INSTR or GPIB0::19::INSTR."
        ) from error
