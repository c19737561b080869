"""The data information block: a record's data type, function, storage number, tariff and subunit."""

from dataclasses import dataclass
from enum import StrEnum

from bridge.mbus.codec.cursor import EXTENSION_BIT, MAX_EXTENSIONS
from bridge.mbus.codec.data import DataType
from bridge.mbus.codec.errors import Cause, MBusError


class Function(StrEnum):
    INSTANTANEOUS = "Instantaneous value"
    MAXIMUM = "Maximum value"
    MINIMUM = "Minimum value"
    DURING_ERROR = "Value during error state"


_FUNCTIONS = tuple(Function)  # in the order of their codes


@dataclass(frozen=True, slots=True)
class Dib:
    data_type: DataType
    function: Function
    storage: int
    tariff: int
    subunit: int

    @classmethod
    def parse(cls, dif: int, extensions: bytes) -> "Dib":
        storage, tariff, subunit = dif >> 6 & 1, 0, 0
        for index, dife in enumerate(extensions):
            storage |= (dife & 0x0F) << 4 * index + 1
            tariff |= (dife >> 4 & 3) << 2 * index
            subunit |= (dife >> 6 & 1) << index
        return cls(DataType(dif & 0x0F), _FUNCTIONS[dif >> 4 & 3], storage, tariff, subunit)

    def __bytes__(self) -> bytes:
        block = bytearray([(self.storage & 1) << 6 | _FUNCTIONS.index(self.function) << 4 | self.data_type])
        storage, tariff, subunit = self.storage >> 1, self.tariff, self.subunit
        while storage or tariff or subunit:
            if len(block) > MAX_EXTENSIONS:
                raise MBusError(
                    Cause.UNENCODABLE,
                    f"no DIB holds storage {self.storage}, tariff {self.tariff} and subunit {self.subunit}",
                )
            block[-1] |= EXTENSION_BIT
            block.append((subunit & 1) << 6 | (tariff & 3) << 4 | storage & 0x0F)
            storage, tariff, subunit = storage >> 4, tariff >> 2, subunit >> 1
        return bytes(block)
